// A diff of container images names the layer behind each path.
import { hash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { diff } from '../../../dist/index.js';
import { mockRegistry } from '../../helpers/mock-registry.js';
import { needs } from '../../helpers/needs.js';
import { blob, writeIndex } from '../../helpers/oci.js';
import { pythonTar } from '../../helpers/python-tar.js';
import { workspace } from '../../helpers/workspace.js';

const test = needs('python3');

/** `d/` is a directory, `a -> b` a symlink, `a = b` a hardlink, and anything else a file. */
function entryOf(text, mtime) {
  const [name, sign, linkname] = text.split(' ');
  if (sign) return { name, mtime, linkname, type: sign === '=' ? '1' : '2' };
  return name.endsWith('/') ? { name, mtime, type: '5', mode: 0o755 } : { name, mtime };
}

const stepsFor = (layers) => layers.map((_, index) => ({ created_by: `RUN step ${index + 1}` }));

/** The tag `old` has the first layer, and `new` has all. Each layer has an mtime of its own. */
async function images(t, layers, history = stepsFor(layers)) {
  const w = workspace(t);
  const tars = [];
  for (const [index, entries] of layers.entries()) {
    const fields = entries.map((text) => entryOf(text, index + 1));
    await pythonTar(w, `layer${index}`, fields);
    tars.push(w.read(`layer${index}`));
  }
  const blobs = tars.map((tar) => blob(w, 'layer.v1.tar+gzip', gzipSync(tar)));
  const diffIds = tars.map((tar) => `sha256:${hash('sha256', tar)}`);
  const image = (count, history) => {
    const rootfs = { type: 'layers', diff_ids: diffIds.slice(0, count) };
    const config = blob(w, 'config.v1+json', { os: 'linux', architecture: 'amd64', rootfs, history });
    const manifest = blob(w, 'manifest.v1+json', { schemaVersion: 2, config, layers: blobs.slice(0, count) });
    return { config, manifest };
  };
  const { config, manifest } = image(layers.length, history);
  writeIndex(w, { old: image(1, stepsFor([0])).manifest, new: manifest });
  const dataOf = ({ digest }) => w.read(`layout/blobs/${digest.replace(':', '/')}`);
  return Object.assign(w, { blobs, diffIds, config, manifest, dataOf });
}

const diffOf = (w, options) => diff(`oci:${w.path('layout')}:old`, `oci:${w.path('layout')}:new`, options);
const stepsOf = ({ changes }, side = 'b') =>
  Object.fromEntries(
    changes.map(({ path, layers: { [side]: step } = {} }) => [path, step && `${step.action} ${step.number}`]),
  );

// The title, the layers, and what the second side says of each path. A profile reads these the same way.
const PLAIN = [
  ['a file that is written twice', [['f'], ['f'], ['f'], []], { '/f': 'written 3' }],
  ['a whiteout', [['f'], ['.wh.f'], ['.wh.f']], { '/f': 'removed 2' }],
  ['a file that comes back', [['f'], ['.wh.f'], ['f']], { '/f': 'written 3' }],
  ['a file that is removed twice', [['f'], ['.wh.f'], ['f'], ['.wh.f']], { '/f': 'removed 4' }],
  [
    'an opaque directory',
    [['d/', 'd/f', 'd/g'], [], ['d/.wh..wh..opq', 'd/g'], ['d/.wh..wh..opq', 'd/g']],
    { '/d/f': 'removed 3', '/d/g': 'written 4' },
  ],
  [
    'a whiteout of an ancestor',
    [['d/', 'd/e/', 'd/e/f', 'd/g'], ['d/.wh.g'], ['.wh.d'], ['d/']],
    { '/d': 'written 4', '/d/e': 'removed 3', '/d/e/f': 'removed 3', '/d/g': 'removed 2' },
  ],
  [
    'a directory that becomes a file',
    [['d/', 'd/f'], ['d'], ['d']],
    { '/d': 'written 3', '/d/f': 'removed 2' },
  ],
  [
    'a directory that is merged',
    [['d/', 'd/f'], ['d/'], ['d/g']],
    { '/d': 'written 2', '/d/g': 'written 3' },
  ],
  ['a name that is no plain text', [[], ['é\n\\x41']], { '/é\\n\\\\x41': 'written 2' }],
];

for (const [title, layers, expected] of PLAIN) {
  test(`the layer is named for ${title}`, async (t) => {
    t.deepEqual(stepsOf(await diffOf(await images(t, layers))), expected);
  });

  test(`with a profile, the layer is named for ${title}`, async (t) => {
    const w = await images(t, layers.with(0, ['usr/', ...layers[0]]));
    t.deepEqual(stepsOf(await diffOf(w, { profile: 'container' })), expected);
  });
}

const LINKED = ['d/', 'd/f', 'link -> d'];
for (const [title, layers, expected, options] of [
  ['the root', [['./'], ['./'], []], { '/': 'written 2' }],
  [
    'an implied directory',
    [[], ['d/f'], ['d/g']],
    { '/d': 'written 2', '/d/f': 'written 2', '/d/g': 'written 3' },
  ],
  ['a hardlink', [['f'], [], ['g = f']], { '/f': 'written 1', '/g': 'written 3' }, { hardlinks: true }],
  [
    'paths under a symlink that is followed',
    [LINKED, ['link/g'], ['link/.wh.f']],
    { '/d/f': 'removed 3', '/d/g': 'written 2' },
    { symlinkedParents: 'follow' },
  ],
  [
    'paths under a symlink that is replaced',
    [LINKED, ['link/g'], []],
    { '/link': 'written 2', '/link/g': 'written 2' },
    { symlinkedParents: 'replace' },
  ],
]) {
  test(`the layer is named for ${title}`, async (t) => {
    t.deepEqual(stepsOf(await diffOf(await images(t, layers), options)), expected);
  });
}

const LAYERS = [['f', 'g'], ['.wh.g'], ['f']];
const lastLayer = (digest) => ({ number: 3, digest, createdBy: 'RUN step 3', action: 'written' });

test('the first side names its layers too', async (t) => {
  const w = await images(t, LAYERS);
  const result = await w.json('cfs diff oci:layout:new oci:layout:old');
  t.deepEqual(stepsOf(result, 'a'), { '/f': 'written 3', '/g': 'removed 2' });
});

test('no layer is named for a path that an option leaves out', async (t) => {
  const w = await images(t, [['f']]);
  await w.ok('cfs pin oci:layout:new');
  w.write(
    'composefs.lock.json',
    w.text('composefs.lock.json').replace('"excludePaths": []', '"excludePaths": ["/f"]'),
  );
  t.deepEqual(stepsOf((await w.json('cfs check')).diff), { '/f': undefined });
});

test('steps that made no layer are passed over', async (t) => {
  const history = stepsFor(LAYERS).flatMap((step) => [{ created_by: 'ENV A=1', empty_layer: true }, step]);
  const w = await images(t, LAYERS, history);
  t.deepEqual((await diffOf(w)).changes[0].layers.b, lastLayer(w.blobs[2].digest));
});

for (const [title, history] of [
  ['is absent', null],
  ['is no list', 'text'],
  ['has steps that are no objects', [1, null, 'x']],
  ['has commands that are no text', LAYERS.map(() => ({ created_by: ['x'] }))],
  ['is too short', stepsFor(LAYERS).slice(1)],
  ['is too long', stepsFor([...LAYERS, []])],
]) {
  test(`a history that ${title} gives a layer without a step`, async (t) => {
    const w = await images(t, LAYERS, history);
    t.deepEqual((await diffOf(w)).changes[0].layers.b, { ...lastLayer(w.blobs[2].digest), createdBy: null });
  });
}

needs('python3', 'tar')('a Docker archive names its layers', async (t) => {
  const w = await images(t, LAYERS);
  w.write('config.json', w.dataOf(w.config));
  const names = ['layer0', 'layer1', 'layer2'];
  w.write('manifest.json', JSON.stringify([{ Config: 'config.json', Layers: names }]));
  await w.ok(['tar', '-cf', 'saved.tar', 'manifest.json', 'config.json', ...names]);
  const { changes } = await w.json('cfs diff oci:layout:old docker-archive:saved.tar');
  t.deepEqual(changes[0].layers.b, lastLayer(w.diffIds[2]));
});

test('an image in a registry names its layers', async (t) => {
  const w = await images(t, LAYERS);
  const registry = await mockRegistry(t);
  for (const part of [w.config, ...w.blobs]) registry.blobs.set(`app@${part.digest}`, w.dataOf(part));
  registry.manifests.set('app@new', { type: w.manifest.mediaType, data: w.dataOf(w.manifest) });
  const { changes } = await w.json(`cfs diff oci:layout:old docker://${registry.host}/app:new --plain-http`);
  t.deepEqual(changes[0].layers.b, lastLayer(w.blobs[2].digest));
});

test('the text has a line for each side', async (t) => {
  const w = await images(t, LAYERS);
  const { stdout } = await w.run('cfs diff oci:layout:old oci:layout:new');
  const [first, second] = w.blobs.map(({ digest }) => digest.slice(0, 19));
  t.deepEqual(stdout.split('\n').slice(-3), [
    '- /g (file)',
    `    before: written by layer 1 (${first}): RUN step 1`,
    `    after: removed by layer 2 (${second}): RUN step 2`,
  ]);
});

test('the text folds into a directory only what the same layer wrote', async (t) => {
  const w = await images(t, [[], ['d/', 'd/a', 'd/z'], ['d/e/', 'd/e/f']]);
  const { stdout } = await w.run('cfs diff oci:layout:old oci:layout:new');
  t.deepEqual(stdout.match(/^\+ .*|step \d/gm), [
    '+ /d (directory, with 2 entries)',
    'step 2',
    '+ /d/e (directory, with 1 entry)',
    'step 3',
  ]);
});

test('the text escapes and shortens a step', async (t) => {
  const w = await images(t, [[], ['f']], [{}, { created_by: `\x1b[2J\n\u202e${'x'.repeat(1e5)}` }]);
  const { stdout } = await w.run('cfs diff oci:layout:old oci:layout:new');
  t.regex(stdout, /\): \\x1b\[2J\\n\\xe2\\x80\\xaex{79}\.\.\.$/);
});

test('a result has 500 characters of a step', async (t) => {
  const w = await images(t, [[], ['f']], [{}, { created_by: '🙂'.repeat(501) }]);
  t.is((await diffOf(w)).changes[0].layers.b.createdBy, `${'🙂'.repeat(500)}...`);
});

for (const command of ['check oci:layout:new', 'build oci:layout:new image --pin composefs.lock.json']) {
  test(`a failed ${command.split(' ')[0]} names the layer`, async (t) => {
    const w = await images(t, LAYERS);
    await w.ok('cfs pin oci:layout:old');
    const { all } = await w.run(`cfs ${command}`, { all: true });
    t.regex(all, /^- \/g \(file\)\n {4}after: removed by layer 2 \(sha256:\w{12}\): RUN step 2$/m);
  });
}

test('layers from the cache are named', async (t) => {
  const w = await images(t, LAYERS);
  await w.ok('cfs digest oci:layout:new --cache cache');
  await w.ok(['rm', ...w.blobs.map(({ digest }) => `layout/blobs/${digest.replace(':', '/')}`)]);
  t.deepEqual(stepsOf(await diffOf(w, { cache: w.path('cache') })), { '/f': 'written 3', '/g': 'removed 2' });
});
