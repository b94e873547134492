// dpkg is the judge of what its database says.
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { DPKG, install } from './tools.js';
import {
  changesIn,
  checkDamage,
  checkUpdate,
  diffOf,
  explainers,
  listed,
  modifiedIn,
  update,
} from './update.js';

const test = needs(...DPKG.needs);
const VERSIONS = ['2.0-1', '1:1.0~rc1-1+b1'];
const STATUS = 'var/lib/dpkg/status';

/** Installs the packages in `old`, and copies that to `new`. */
async function roots(t, packages, first = ':') {
  const w = workspace(t);
  await w.sh(first);
  await install(w, DPKG, 'old', packages);
  await w.ok('cp -a old new');
  return w;
}

test('an update is read as dpkg made it, and damage is a warning', async (t) => {
  const w = workspace(t);
  await update(w, DPKG, VERSIONS);
  checkUpdate(t, await diffOf(w), VERSIONS);
  t.deepEqual(await listed(w, 'new'), await DPKG.list(w, 'new'));
  await checkDamage(t, w, [
    [`truncate -s -9 ${STATUS}`, 'middle of a line'],
    [`sed -i '/^Package: same/,$d' ${STATUS}`, 'cut short'],
    [`sed -i '/^Version/q' ${STATUS}`, 'cut short'],
    [`: >${STATUS}`, 'cut short'],
    [`rm ${STATUS}`, 'no status'],
    [`rm ${STATUS}; mkdir ${STATUS}`, 'no status'],
    [`sed -i '/^$/d' ${STATUS}`, 'repeats a field'],
    [`sed -i '/^Version/d' ${STATUS}`, 'lacks its name or its version'],
    [`sed -i '2i <<<<<<< ours' ${STATUS}`, 'line 2 is not a field'],
    [`gzip <${STATUS} >z; mv z ${STATUS}`, 'not text'],
  ]);
});

test('each architecture is a package of its own', async (t) => {
  const library = (arch, version) => ({
    name: 'libc++1.0',
    version,
    arch,
    control: 'Multi-Arch: same\n',
    files: [`usr/lib/${arch}/c.so`, 'usr/share/c/shared'],
  });
  const w = await roots(t, [library('amd64', '1')]);
  await install(w, DPKG, 'new', [library('i386', '1')]);
  w.write('new/usr/lib/amd64/c.so', 'other');
  const result = await diffOf(w);
  t.like(result.packages, { changes: [{ kind: 'added', variant: 'i386' }], unowned: [] });
  t.deepEqual(modifiedIn(result), ['/usr/lib/amd64/c.so libc++1.0']);
  t.deepEqual(await listed(w, 'new'), await DPKG.list(w, 'new'));
});

test('a package that leaves its configuration is removed, and explains no change to that', async (t) => {
  const w = await roots(t, [
    { name: 'base', version: '1', files: ['etc/base'] },
    { name: 'left', version: '1', files: ['etc/left', 'usr/left'], conffiles: '/etc/left\n' },
  ]);
  await DPKG.remove(w, 'new', 'left');
  t.regex(w.text(`new/${STATUS}`), /deinstall ok config-files/);
  w.write('new/etc/left', 'other');
  const result = await diffOf(w);
  t.deepEqual(changesIn(result), ['removed left 1 null']);
  t.deepEqual(result.packages.unowned, ['/etc/left']);
});

test('a diverted file is followed, and the package that diverts it explains the move', async (t) => {
  const w = await roots(t, [{ name: 'plain', version: '1', files: ['usr/bin/a'] }]);
  await w.sh(
    'dpkg-divert --root "$PWD/new" --package wrap --rename --divert /usr/bin/a.real --add /usr/bin/a',
  );
  await install(w, DPKG, 'new', [{ name: 'wrap', version: '1', files: ['usr/bin/a'] }]);
  for (const result of [await diffOf(w), await diffOf(w, 'new', 'old')])
    t.deepEqual(explainers(result, '/usr/bin/a', '/usr/bin/a.real'), ['wrap', 'wrap']);
  await w.sh('cp -a new later; echo other | tee later/usr/bin/{a,a.real}');
  t.deepEqual(modifiedIn(await diffOf(w, 'new', 'later')), ['/usr/bin/a wrap', '/usr/bin/a.real plain']);
});

test('a path is found through a merged /usr, and after another package has taken it over', async (t) => {
  const first = { name: 'first', version: '1', files: ['bin/a', 'bin/b'] };
  const w = await roots(t, [first], 'mkdir -p old/usr/bin; ln -s usr/bin old/bin');
  await install(w, DPKG, 'new', [
    { name: 'second', version: '1', files: ['bin/b'], control: 'Replaces: first\n' },
  ]);
  await w.sh('echo other | tee new/usr/bin/a new/var/lib/dpkg/info/first.postinst');
  const result = await diffOf(w);
  t.deepEqual(modifiedIn(result), ['/usr/bin/a first', '/var/lib/dpkg/info/first.postinst first']);
  t.deepEqual(explainers(result, '/usr/bin/b', '/var/lib/dpkg/info/first.list'), ['second', 'dpkg']);
});

test('the journal of a dpkg that was stopped counts', async (t) => {
  const w = await roots(t, [
    { name: 'aa', version: '1' },
    { name: 'bb', version: '1' },
  ]);
  const steps = [
    'Package: aa\nStatus: install ok installed\nArchitecture: all\nVersion: 2\n',
    'Package: aa\nStatus: install ok installed\nArchitecture: amd64\nVersion: 3\n',
    'Package: bb\nStatus: purge ok not-installed\nArchitecture: all\n',
    'Package: cc\nStatus: install reinstreq half-installed\nArchitecture: all\n',
  ];
  steps.forEach((text, index) => w.write(`new/var/lib/dpkg/updates/000${index}`, text));
  w.write('new/var/lib/dpkg/updates/tmp.i', '#padding\n');
  t.deepEqual(await DPKG.list(w, 'new'), ['aa 3 amd64']);
  t.deepEqual(await listed(w, 'new'), ['aa 3 amd64']);
});

test("distroless's status.d is read", async (t) => {
  const w = workspace(t);
  const unpack = async (root, one) =>
    w.sh(`deb=${await DPKG.make(w, one)} to=${root}/${STATUS}.d/${one.name}
      mkdir -p ${root}/${STATUS}.d; dpkg-deb -x $deb ${root}; dpkg-deb -f $deb >$to
      (cd ${root}; md5sum ${one.files.join(' ')}) >$to.md5sums`);
  for (const [index, root] of ['old', 'new'].entries()) {
    await unpack(root, { name: 'libssl1.1', version: VERSIONS[index], files: [`usr/ssl/${root}/a`] });
    await unpack(root, { name: 'same', version: '1', files: ['usr/bin/same'] });
  }
  await w.sh('echo other | tee new/usr/bin/{same,stray}');
  const result = await diffOf(w);
  t.deepEqual(changesIn(result), [`upgraded libssl1.1 ${VERSIONS.join(' ')}`]);
  t.deepEqual([modifiedIn(result), result.packages.unowned], [['/usr/bin/same same'], ['/usr/bin/stray']]);
  await checkDamage(t, w, [[`: >${STATUS}.d/same`, 'same is empty']]);
});
