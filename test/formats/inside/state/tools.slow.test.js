// Font caches, databases and accounts, as their own programs write and read them.
import { BUILT, causes, foreseen, LATER, neighbourAt, ruled } from '../../../helpers/inside.js';
import { needs } from '../../../helpers/needs.js';
import { workspace } from '../../../helpers/workspace.js';

needs('fc-cache', 'fc-list')('fontconfig takes a cache after the rule, and not without it', async (t) => {
  const w = workspace(t);
  w.write(
    'fonts.conf',
    `<fontconfig><dir>${w.path('fonts')}</dir><cachedir>${w.path('cache')}</cachedir></fontconfig>`,
  );
  w.env.FONTCONFIG_FILE = w.path('fonts.conf');
  await w.sh(`mkdir fonts; cp /usr/share/fonts/truetype/dejavu/DejaVuSans.ttf fonts
    for time in ${BUILT} ${LATER}; do touch -d @$time fonts; fc-cache -f; cat cache/*cache-* >$time; done`);
  t.deepEqual(await causes(w.read(`${BUILT}`), w.read(`${LATER}`)), ['fontconfig-time']);
  t.deepEqual(await foreseen(w.read(`${BUILT}`)), ['fontconfig-time']);

  // The font is gone, so only a cache that is taken can list it.
  const name = w.list('cache').find((one) => one.includes('cache-'));
  await w.sh('rm fonts/*; touch -d @7 fonts');
  w.write(`cache/${name}`, await ruled(w.read(`${BUILT}`), { neighbour: () => neighbourAt(BUILT, 7) }));
  t.regex(await w.ok('fc-list'), /DejaVu Sans/);
  w.write(`cache/${name}`, w.read(`${BUILT}`));
  t.is(await w.ok('fc-list'), '');
});

needs('sqlite3')('a count of writes is noise, and another row is not', async (t) => {
  const w = workspace(t);
  await w.sh(`sqlite3 a 'create table t(x); insert into t values (5)'; cp a b; cp a c
    sqlite3 b 'update t set x = 6; update t set x = 5'; sqlite3 c 'update t set x = 6'`);
  t.deepEqual(await causes(w.read('a'), w.read('b')), ['sqlite-counter']);
  t.deepEqual(await causes(w.read('a'), w.read('c')), ['sqlite-pages']);
});

needs(
  'root',
  'useradd',
  'pwck',
)('the rule shadow gives what useradd writes on the fixed day', async (t) => {
  const w = workspace(t);
  await w.sh(`build() {
      mkdir -p $1/etc; touch $1/etc/{passwd,group,shadow,gshadow,login.defs}
      for name in $3; do SOURCE_DATE_EPOCH=$2 useradd --prefix "$PWD/$1" -l -M -r -U -d / -s /bin/sh $name; done
    }
    build first ${BUILT} 'a b'; build later ${LATER} 'a b'; build swapped ${BUILT} 'b a'`);
  const against = (other, path) => causes(w.read(`first${path}`), w.read(other + path), path);
  t.deepEqual(await against('later', '/etc/shadow'), ['shadow-day']);
  t.deepEqual(await against('swapped', '/etc/passwd'), ['account-order', 'uid-order']);
  const later = w.read('later/etc/shadow');
  t.deepEqual(await ruled(later, { path: '/etc/shadow', timeFor: () => BUILT }), w.read('first/etc/shadow'));
  w.write('cured', await ruled(later, { path: '/etc/shadow' }));
  await w.ok('pwck -rq later/etc/passwd cured');
});

needs(
  'root',
  'useradd',
  'chpasswd',
)('the day in shadow is fixed by our advice', async (t) => {
  const w = workspace(t);
  await w.sh(`mkdir etc; touch etc/{passwd,group,shadow,gshadow,login.defs}; export SOURCE_DATE_EPOCH=864000
    useradd -R "$PWD" -l -M -p '$6$a' a; useradd -R "$PWD" -l -M b; echo 'b:$6$b' | chpasswd -R "$PWD" -e`);
  t.is(await w.ok('cut -d: -f1-3 etc/shadow'), 'a:$6$a:10\nb:$6$b:10');
});

needs(
  'a mount namespace',
  'rpm',
  'rpmbuild',
)('our advice gives one rpm database, which rpm reads', async (t) => {
  const w = workspace(t);
  w.write(
    'a.spec',
    'Name: a\nVersion: 1\nRelease: 1\nSummary: a\nLicense: MIT\nBuildArch: noarch\n%description\n%files\n',
  );
  await w.sh(`rpmbuild -bb --quiet --define "_topdir $PWD" a.spec
    for db in 1 2; do SOURCE_DATE_EPOCH=${BUILT} rpm --dbpath "$PWD/$db" -i RPMS/noarch/*.rpm; done`);
  const path = '/var/lib/rpm/rpmdb.sqlite-shm';
  t.deepEqual(await foreseen(w.read('1/rpmdb.sqlite-shm'), path), ['rpm-log-index']);
  await w.sh('truncate -s 0 {1,2}/*-shm; diff -r 1 2');
  t.deepEqual(await foreseen(w.read('1/rpmdb.sqlite-shm'), path), []);
  t.is(await w.unshared('mount -o bind,ro 1 1; rpm --dbpath "$PWD/1" -qa'), 'a-1-1.noarch');
});
