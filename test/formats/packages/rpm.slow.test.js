// rpm is the judge of what its database says.
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { install, RPM } from './tools.js';
import { changesIn, checkDamage, checkUpdate, diffOf, listed, modifiedIn, update } from './update.js';

const test = needs(...RPM.needs, 'sqlite3');
const VERSIONS = ['2.0^git1-1.fc40', '1:1.0~rc1-1'];
const FILE = 'var/lib/rpm/rpmdb.sqlite';
const sql = (text) => `sqlite3 ${FILE} "${text}"`;

test('an update is read as rpm made it, wherever the database lies, and damage is a warning', async (t) => {
  const w = workspace(t);
  await update(w, RPM, VERSIONS);
  checkUpdate(t, await diffOf(w), VERSIONS);
  t.deepEqual(await listed(w, 'new'), await RPM.list(w, 'new'));
  await checkDamage(t, w, [
    [`truncate -s 20000 ${FILE}`, 'malformed'],
    [`: >${FILE}`, 'not an SQLite database'],
    [`rm ${FILE}; touch ${FILE}-shm`, 'no rpmdb.sqlite'],
    [sql('update Packages set blob = substr(blob, 1, 900)'), 'header is damaged'],
    [sql('update Packages set blob = 7'), 'table Packages is damaged'],
    [sql('drop table Packages; create view Packages as select 1 as blob'), 'no table Packages'],
    [`rm ${FILE}*; echo >var/lib/rpm/Packages`, 'Berkeley DB'],
    [`rm ${FILE}*; echo >var/lib/rpm/Packages.db`, 'ndb'],
  ]);
  for (const place of ['usr/lib/sysimage/rpm', 'data/db']) {
    await w.sh(`for root in old new; do
      mkdir -p $root/${place}; mv $root/${FILE}* $root/${place}
      rm -r $root/var/lib/rpm; ln -s ../../${place} $root/var/lib/rpm
    done`);
    checkUpdate(t, await diffOf(w), VERSIONS);
  }
});

test('kernels and architectures are installed side by side', async (t) => {
  const w = workspace(t);
  const kernel = (version) => ({ name: 'kernel', version, files: [`boot/${version}`] });
  const library = (arch) => ({ name: 'c', version: '0:1-1', arch, files: [`${arch}/c.so`, `${arch}/c.log`] });
  await install(w, RPM, 'old', [kernel('5.9-1'), kernel('6.1-1'), library('x86_64')], '-i');
  const empty = { name: 'empty', version: '1-1' };
  const packages = [kernel('5.10-1'), kernel('6.2-1'), library('x86_64'), library('i686'), empty];
  await install(w, RPM, 'new', packages, '-i');
  await w.sh('echo other | tee new/x86_64/c.{so,log}');
  t.deepEqual(await listed(w, 'new'), await RPM.list(w, 'new'));
  const result = await diffOf(w);
  t.deepEqual(changesIn(result).sort(), [
    'added c null 0:1-1',
    'added empty null 1-1',
    'upgraded kernel 5.9-1 5.10-1',
    'upgraded kernel 6.1-1 6.2-1',
  ]);
  t.deepEqual([modifiedIn(result), result.packages.unowned], [['/x86_64/c.so c'], ['/x86_64/c.log']]);
});

test('a write-ahead log counts as far as it is whole', async (t) => {
  const w = workspace(t);
  const many = Array.from({ length: 200 }, (_, index) => `usr/share/b/${index}`);
  // This copies the database while rpm has it open.
  const scripts = `%posttrans -p <lua>
for _, ending in ipairs({"", "-wal"}) do
  local copy = io.open("/rpmdb.sqlite" .. ending, "wb")
  copy:write(io.open("/${FILE}" .. ending, "rb"):read("a"))
  copy:close()
end`;
  await install(w, RPM, 'live', [{ name: 'a', version: '1-1' }]);
  await install(w, RPM, 'live', [
    { name: 'b', version: '1-1', files: many },
    { name: 'c', version: '1-1', scripts },
  ]);
  await w.sh('mkdir -p logged/var/lib/rpm; mv live/rpmdb.sqlite* logged/var/lib/rpm');
  const log = w.read(`logged/${FILE}-wal`);
  const middle = log.length >> 1;
  const seen = new Set();
  for (const data of [
    log,
    ...[0, 20, middle, (log.length * 3) >> 2, -1].map((end) => log.subarray(0, end)),
    ...[13, middle, log.length - 1].map((at) => Buffer.from(log).fill(log[at] ^ 1, at, at + 1)),
  ]) {
    w.write(`logged/${FILE}-wal`, data);
    const expected = await RPM.list(w, 'logged');
    t.deepEqual(await listed(w, 'logged'), expected);
    seen.add(expected.length);
  }
  t.deepEqual([...seen].sort(), [1, 2, 3]);
});
