// `--normalize` and `--empty-path` give one tree from every source, and every output has the edited data.
import { linkSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { Readable } from 'node:stream';
import test from 'ava';
import { build, cat, check, digest, exportImage, list, pin, Tree } from '../../../dist/index.js';
import {
  gzipAt,
  normalizedSystem,
  NOW,
  pycOf,
  SYSTEM_RULES,
  systemAt,
  writeTree,
} from '../../helpers/builds.js';
import { cpioOf } from '../../helpers/cpio.js';
import { checkedObjects, collect, noise } from '../../helpers/data.js';
import { imageOf, layerBlob, tarOf } from '../../helpers/layers.js';
import '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const PLAIN = { useEpoch: true, allRoot: true, normalizeModes: true, skipXattrs: true };
const RULES = { ...PLAIN, normalize: SYSTEM_RULES.split('=')[1].split(',') };
const entriesOf = (files) =>
  Object.entries(files).map(([name, data]) => ({ name, data, mode: 0o644, mtime: NOW }));

/** `tree` is as built, and `want` is what the rules must make of it. */
function systems(t) {
  const w = workspace(t);
  writeTree(w, 'tree', systemAt(NOW));
  writeTree(w, 'want', normalizedSystem());
  for (const folder of ['etc/ssh', 'var/cache/ldconfig'])
    mkdirSync(w.path(`want/${folder}`), { recursive: true });
  return w;
}

const digestOf = async (source, options) => (await digest(source, options)).digest;
const textOf = async (source, path, options) => String(await collect(cat(source, path, options)));

test('every source with data gives the digest of the cured tree', async (t) => {
  const w = systems(t);
  const entries = entriesOf(systemAt(NOW));
  const memory = await Tree.from(w.path('tree'));
  const layers = [entriesOf(systemAt(NOW - 99)).slice(0, 7), entries.slice(0, 4), entries.slice(3)];
  const sources = {
    directory: w.path('tree'),
    tar: w.write('tree.tar', tarOf(entries)),
    pipe: Readable.from([gzipAt(0, tarOf(entries))]),
    sparse: tarOf(entries.map((entry) => ({ ...entry, type: 'S', hole: 0 }))),
    cpio: cpioOf(entries.map((entry) => ({ ...entry, mode: 0o100644 }))),
    container: imageOf(w, ...layers.map((layer) => layerBlob(w, tarOf(layer)))),
    memory,
  };
  const want = await digestOf(w.path('want'), PLAIN);
  for (const [name, source] of Object.entries(sources)) t.is(await digestOf(source, RULES), want, name);
  t.not(await digestOf(w.path('tree'), PLAIN), want);
  t.deepEqual(w.read('tree/usr/share/large.gz'), systemAt(NOW)['usr/share/large.gz']);
});

test('a cache of layers does not hide their files from the rules', async (t) => {
  const w = systems(t);
  const source = imageOf(w, layerBlob(w, tarOf(entriesOf(systemAt(NOW)))));
  const [cache, warnings] = [w.path('cache'), []];
  await digest(source, { ...PLAIN, cache });
  const onWarning = (message) => warnings.push(message);
  t.is(await digestOf(source, { ...RULES, cache, onWarning }), await digestOf(w.path('want'), PLAIN));
  t.regex(warnings.join(), /with --normalize, --cache has an effect only on a directory/);
});

for (const profile of ['composefs-rs', 'ostree'])
  test(`the rules go with the profile ${profile}`, async (t) => {
    const w = systems(t);
    const want = await digestOf(w.path('want'), { ...PLAIN, profile });
    for (const source of [w.path('tree'), tarOf(entriesOf(systemAt(NOW)))])
      t.is(await digestOf(source, { ...RULES, profile }), want);
  });

test('a store gets the edited files, and none that they replace', async (t) => {
  const w = systems(t);
  await build(w.path('want'), w.path('want.cfs'), { ...PLAIN, store: w.path('want-store') });
  const builds = {
    directory: [w.path('tree'), RULES],
    tar: [tarOf(entriesOf(systemAt(NOW))), RULES],
    later: [await Tree.from(w.path('tree'), RULES), {}],
  };
  for (const [name, [source, options]] of Object.entries(builds)) {
    const { objects } = await build(source, w.path('image'), { ...options, store: w.path(name) });
    t.is(objects.missing, 0);
    t.deepEqual(checkedObjects(w.path(name)), checkedObjects(w.path('want-store')), name);
    t.true(w.read('image').equals(w.read('want.cfs')), name);
  }
});

test('exports and cat have the edited data', async (t) => {
  const w = systems(t);
  for (const [index, source] of [
    w.path('tree'),
    w.write('tree.tar', tarOf(entriesOf(systemAt(NOW)))),
  ].entries()) {
    for (const format of ['tar', 'erofs', 'cramfs']) {
      await exportImage(source, w.path('got'), { ...RULES, format });
      await exportImage(w.path('want'), w.path('wanted'), { ...PLAIN, format });
      t.true(w.read('got').equals(w.read('wanted')), format);
    }
    await exportImage(source, w.path(`out${index}`), { ...RULES, format: 'directory' });
    t.is(await w.ok(`diff -r want out${index}`), '');
    t.true((await collect(cat(source, '/usr/share/large.gz', RULES))).equals(gzipAt(0, noise(700_000))));
  }
});

test('an image needs a store for the rules that read files', async (t) => {
  const w = systems(t);
  await w.ok('cfs build tree image --store store');
  await w.fails('cfs digest image --normalize gzip', 2, /needs the data of \/.*an image does not hold it/);
  t.is(await w.ok('cfs digest image --normalize logs'), await w.ok('cfs digest tree --normalize logs'));
  await exportImage(w.path('image'), w.path('out'), {
    ...RULES,
    format: 'directory',
    store: w.path('store'),
  });
  t.is(await w.ok('diff -r want out'), '');
  const { digest: built, objects } = await build(w.path('image'), w.path('new'), {
    ...RULES,
    store: w.path('store'),
  });
  t.is(built, await digestOf(w.path('want'), PLAIN));
  t.is(objects.missing, 0);
});

test('a shadow file that is a hardlink is found in a pipe', async (t) => {
  const data = systemAt(NOW)['etc/shadow'];
  const tar = tarOf([
    { name: 'object', data },
    { name: 'etc/shadow', type: '1', linkname: 'object' },
  ]);
  t.is(await digestOf(Readable.from([tar]), RULES), await digestOf(tar, RULES));
  t.regex(await textOf(tar, '/etc/shadow', RULES), /^root:\*:1:/);
});

test("a time option warns of an application's archive of Java classes, and not of the JDK's", async (t) => {
  const warningsFor = async (name) => {
    const warnings = [];
    const tar = tarOf([{ name }, { name: 'app.jar', mtime: NOW }]);
    await digest(tar, { useEpoch: true, onWarning: (message) => warnings.push(message) });
    return warnings.join();
  };
  t.regex(await warningsFor('app.jsa'), /Java ignores \/app\.jsa/);
  t.is(await warningsFor('jdk/lib/server/classes.jsa'), '');
});

test('times inside files follow the time option', async (t) => {
  const w = workspace(t);
  writeTree(w, 'tree', { old: gzipAt(50), new: gzipAt(500), none: gzipAt(0) });
  for (const [options, want] of [
    [{}, [0, 0, 0]],
    [{ timestamp: 100 }, [100, 100, 0]],
    [{ clampMtime: 100 }, [50, 100, 0]],
    [{ sourceDateEpoch: 100 }, [50, 100, 0]],
  ]) {
    const timeIn = async (name) =>
      (await collect(cat(w.path('tree'), name, { ...options, normalize: ['gzip'] }))).readUInt32LE(4);
    t.deepEqual(await Promise.all(['old', 'new', 'none'].map(timeIn)), want);
  }
});

test('names of one inode stay linked only while they have the same data', async (t) => {
  const w = workspace(t);
  writeTree(w, 'tree', { 'a.gz': gzipAt(9), kept: noise(99), 'var/log/other': '' });
  linkSync(w.path('tree/a.gz'), w.path('tree/b.gz'));
  for (const name of ['kept2', 'var/log/log']) linkSync(w.path('tree/kept'), w.path(`tree/${name}`));
  const entries = await list(w.path('tree'), {
    recursive: true,
    hardlinks: true,
    normalize: ['gzip', 'logs'],
  });
  const facts = (path) =>
    entries.filter((one) => one.path === path).map(({ size, nlink }) => [size, nlink])[0];
  const size = gzipAt(0).length;
  t.deepEqual(['/a.gz', '/b.gz', '/kept', '/kept2', '/var/log/log'].map(facts), [
    [size, 2],
    [size, 2],
    [99, 2],
    [99, 2],
    [0, 1],
  ]);
});

test('a .pyc file follows its source through a symlink, and a stale one stays stale', async (t) => {
  const w = workspace(t);
  const cached = (name) => `lib/__pycache__/${name}.cpython-311.pyc`;
  writeTree(w, 'tree', {
    'etc/site.py': 'abc',
    'lib/edited.py': 'abc',
    [cached('site')]: pycOf(NOW, 3),
    [cached('edited')]: pycOf(77, 3),
  });
  symlinkSync('/etc/site.py', w.path('tree/lib/site.py'));
  const timeIn = async (name) =>
    (await collect(cat(w.path('tree'), cached(name), { timestamp: 77, normalize: ['pyc'] }))).readUInt32LE(8);
  t.is(await timeIn('site'), 77);
  t.not(await timeIn('edited'), 77);
  await w.fails('cfs digest tree --normalize pyc', 0, /has 1 stale \.pyc file, such as .*edited/);
});

test('--empty-path empties a file or a directory, and keeps its metadata', async (t) => {
  const w = workspace(t);
  writeTree(w, 'tree', { file: noise(99), 'dir/sub/a': 'a', 'dir2/a': 'a' });
  await w.sh(
    'cp -a tree want; : >want/file; rm -r want/dir/sub; chmod 700 {tree,want}/{file,dir}; ln -s a tree/l',
  );
  await w.sh('cp -P tree/l want; tar -C tree -cf tree.tar .');
  const want = await w.ok('cfs digest want --use-epoch');
  for (const source of ['tree', 'tree.tar'])
    t.is(await w.ok(`cfs digest ${source} --use-epoch --empty-path file --empty-path /dir/`), want);
  await w.fails('cfs digest tree --empty-path absent', 0, /--empty-path=absent matches nothing/);
  await w.fails('cfs digest tree --empty-path l', 2, /names a symlink/);
  await w.fails('cfs digest tree --empty-path /', 2, /--empty-path "\/" must name something below the root/);
});

test('a pin records the rules as a set, in format 5', async (t) => {
  const w = systems(t);
  await w.ok('cfs pin tree --use-epoch --normalize logs,gzip --normalize gzip --empty-path /etc');
  t.like(JSON.parse(w.text('composefs.lock.json')), {
    pinVersion: 5,
    options: { normalize: ['gzip', 'logs'], emptyPaths: ['/etc'] },
  });
  await w.ok('cfs check --normalize gzip,logs');
  await w.fails('cfs check --normalize gzip', 2, /differs from the options/);
  await w.fails('cfs digest tree --normalize gzip,jar', 2, /--normalize must be one of gzip, zip.*, not jar/);
  await pin(w.path('tree'), { pin: w.path('plain.json'), normalize: [], emptyPaths: [] });
  t.like(JSON.parse(w.text('plain.json')), { pinVersion: 1 });
});

test('a stored pin of format 5, with a file for every rule, still checks', async (t) => {
  const file = `${PROJECT}/fixtures/formats/pin-5.json`;
  t.is(JSON.parse(readFileSync(file)).options.normalize.length, 11);
  t.like(await check({ pin: file }), { ok: true });
});

test('an IMA signature that no longer holds is warned of', async (t) => {
  const entry = { name: 'a.gz', data: gzipAt(9), pax: { 'SCHILY.xattr.security.ima': 'sig' } };
  const warnings = [];
  await digest(tarOf([entry]), { normalize: ['gzip'], onWarning: (message) => warnings.push(message) });
  t.regex(warnings.join(), /\/a\.gz, so its IMA or EVM signature no longer holds/);
  t.is(
    await textOf(tarOf([{ name: 'etc/machine-id', data: 'uninitialized\n' }]), '/etc/machine-id', RULES),
    'uninitialized\n',
  );
});

test('a time option warns if it makes valid .pyc files stale, and only then', async (t) => {
  const w = systems(t);
  const warnings = async (flags, source = 'tree') => (await w.run(`cfs digest ${source} ${flags}`)).stderr;
  await w.sh('tar -C tree -cf tree.tar .');
  t.regex(await warnings('--use-epoch'), /make \.pyc files stale.*--normalize=pyc/);
  t.regex(await warnings('--timestamp=5', 'tree.tar'), /may make \.pyc files stale/);
  for (const flags of ['--use-epoch --normalize=pyc', `--clamp-mtime=${NOW + 9}`, '--all-root'])
    t.notRegex(await warnings(flags), /stale/);
  const hashed = pycOf(1, 2).fill(3, 4, 5);
  w.write('tree/usr/lib/__pycache__/m.cpython-311.pyc', hashed);
  t.notRegex(await warnings('--use-epoch'), /stale/);
  t.notRegex((await w.run('mkcomposefs --use-epoch --print-digest-only want')).stderr, /stale/);
});
