// What a diff says of packages where the databases alone do not settle it.
import test from 'ava';
import { changesIn, diffOf, explainers, modifiedIn, recordedUpdate } from '../../formats/packages/update.js';
import { workspace } from '../../helpers/workspace.js';

function writeNpm(w, folder, name, version) {
  w.write(`${folder}/node_modules/${name}/package.json`, JSON.stringify({ name, version }));
}

test('an unknown database is a warning, and no path is said to be in no package', async (t) => {
  const w = await recordedUpdate(workspace(t));
  w.write('new/usr/lib/opkg/status', 'Package: a\n');
  const { packages } = await diffOf(w);
  t.is(packages.changes.length, 4);
  t.deepEqual(packages.unowned, []);
  t.regex(packages.unread.join(), /^the packages in \/usr\/lib\/opkg\/status of .* a database of opkg$/);
});

test("a symlink in the place of a package manager's own file explains nothing behind it", async (t) => {
  const w = await recordedUpdate(workspace(t));
  await w.ok('ln -sf /usr new/etc/apk/world');
  t.deepEqual((await diffOf(w)).packages.unowned, ['/usr/bin/stray']);
});

test("another manager's package does not explain a change to a file of the system", async (t) => {
  const w = await recordedUpdate(workspace(t));
  w.write('new/site/a-1.dist-info/METADATA', 'Name: a\nVersion: 1');
  w.write('new/site/a-1.dist-info/RECORD', '"../usr/bin/same","",""\r"../usr/bin/stray","",""\r\n');
  const result = await diffOf(w);
  t.is(modifiedIn(result)[0], '/usr/bin/same same');
  t.deepEqual(explainers(result, '/usr/bin/same', '/usr/bin/stray'), [undefined, 'a']);
});

test('a directory that only has files of no package, or has another mode, is in no package', async (t) => {
  const w = workspace(t);
  writeNpm(w, 'old/app', 'a', '1.0.0');
  writeNpm(w, 'new/app', 'a', '2.0.0');
  w.write('new/stray/file', '');
  await w.ok('chmod 777 new/app');
  t.deepEqual((await diffOf(w)).packages.unowned, ['/app', '/stray', '/stray/file']);
});

test('a package that moves, or whose versions have no order, is replaced', async (t) => {
  const w = workspace(t);
  writeNpm(w, 'old/one', 'moved', '1.0.0');
  writeNpm(w, 'new/two', 'moved', '1.0.0');
  writeNpm(w, 'old', 'odd', 'first');
  writeNpm(w, 'new', 'odd', '1.0.0');
  const result = await diffOf(w);
  t.deepEqual(changesIn(result), ['replaced moved 1.0.0 1.0.0', 'replaced odd first 1.0.0']);
  t.like(result.packages.changes[0], { variantBefore: '/one/node_modules', variant: '/two/node_modules' });
});

test('trees without a database have no summary', async (t) => {
  const w = workspace(t);
  w.write('old/node_modules/redirect/package.json', '{"main":"../a.js"}');
  w.write('new/usr/share/dpkg/cputable', '');
  t.is((await diffOf(w)).packages, undefined);
});

test('a package that only moves does not explain a file that differs', async (t) => {
  const w = workspace(t);
  for (const [folder, text] of [
    ['old', 'good'],
    ['new/node_modules/@a/b', 'bad'],
  ]) {
    writeNpm(w, folder, 'moved', '1.0.0');
    w.write(`${folder}/node_modules/moved/same.js`, 'same'.repeat(99));
    w.write(`${folder}/node_modules/moved/other.js`, text.repeat(99));
  }
  t.deepEqual(modifiedIn(await diffOf(w)), ['/node_modules/@a/b/node_modules/moved/other.js moved']);
});

test('two versions under aliases are paired by their folders', async (t) => {
  const w = workspace(t);
  for (const [path, version] of Object.entries({ 'old/a': 1, 'old/b': 2, 'new/a': 4, 'new/b': 3 }))
    w.write(path.replace('/', '/node_modules/') + '/package.json', `{"name":"x","version":"${version}.0.0"}`);
  t.deepEqual(changesIn(await diffOf(w)).sort(), ['upgraded x 1.0.0 4.0.0', 'upgraded x 2.0.0 3.0.0']);
});

test('what only looks like a database, or lies beside one, raises no alarm', async (t) => {
  const w = workspace(t);
  for (const [side, version] of [
    ['old', '1.0.0'],
    ['new', '2.0.0'],
  ]) {
    writeNpm(w, side, 'outer', version);
    writeNpm(w, `${side}/node_modules/outer/test`, 'sample', '1.0.0');
    w.write(`${side}/node_modules/outer/test/node_modules/sample/a.js`, side);
    w.write(`${side}/site/vendored-1.dist-info/LICENSE`, '');
    w.write(`${side}/var/lib/dpkg/status.d/lib.so`, `Package: lib.so\nVersion: ${version}\n`);
    w.write(`${side}/var/lib/dpkg/status.d/lib.so.preinst`, '#!/bin/sh\n');
  }
  const result = await diffOf(w);
  t.deepEqual(changesIn(result), ['upgraded lib.so 1.0.0 2.0.0', 'upgraded outer 1.0.0 2.0.0']);
  t.deepEqual([result.packages.modified, result.packages.unread], [[], []]);
});
