// Indexes, platforms, Docker's archives, and entries under symlinks.
import { hash } from 'node:crypto';
import { rmSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { dump } from '../../../dist/index.js';
import { collect } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { blob, manifest, writeIndex } from '../../helpers/oci.js';
import { pythonTar } from '../../helpers/python-tar.js';
import { workspace } from '../../helpers/workspace.js';

const pathsOf = async (source, options) =>
  String(await collect(dump(source, options)))
    .trimEnd()
    .split('\n')
    .slice(1)
    .map((line) => line.split(' ')[0])
    .join(' ');

/** What the tests of an index build their layouts from. */
function layoutParts(t) {
  const w = workspace(t);
  const image = (name, platform = 'linux/amd64') => manifest(w, platform, [{ name }]);
  const index = (...manifests) => blob(w, 'index.v1+json', { manifests });
  const source = (tag) => `oci:${w.path('layout')}:${tag}`;
  return { w, image, index, source };
}

const absent = (entry) => ({ ...entry, digest: `sha256:${'0'.repeat(64)}` });

needs('python3')('an index is read by the rules of the specification', async (t) => {
  const { w, image, index, source } = layoutParts(t);
  const [first, second, v6, v5] = [
    await image('first'),
    await image('second'),
    await image('v6', 'linux/arm/v6'),
    await image('v5', 'linux/arm/v5'),
  ];
  const signature = blob(w, 'manifest.v1+json', {
    config: { ...blob(w, '', Buffer.from('no JSON')), mediaType: 'text/plain' },
  });
  const cases = {
    'several-matches': [index(first, second), '/first'],
    'nested-first': [index(index(first), second), '/first'],
    'unknown-type': [
      index({ ...blob(w, '', Buffer.from('<a/>')), mediaType: 'application/xml' }, first),
      '/first',
    ],
    'unknown-digest': [index({ ...second, digest: 'blake3:abcd' }, first), '/first'],
    artifacts: [
      index(
        signature,
        { ...second, artifactType: 'application/sbom' },
        { ...signature, platform: first.platform },
        first,
      ),
      '/first',
    ],
    'absent-match': [index(absent(second), absent(index()), first), '/first'],
    'no-platform': [index(v6, { ...first, platform: undefined }), '/first'],
    'earlier-variant': [index(v5, v6, first), '/v6', 'linux/arm/v7'],
    'usual-variant': [index(v5, v6), '/v6', 'linux/arm'],
    'amd64-level': [index(first), '/first', 'linux/amd64/v3'],
    'two-platforms': [index({ ...v6, platform: first.platform }, v6), '/v6'],
  };
  writeIndex(w, {
    ...Object.fromEntries(Object.entries(cases).map(([tag, [entry]]) => [tag, entry])),
    partial: index(absent(first), v6),
  });
  for (const [tag, [, expected, platform = 'linux/amd64']] of Object.entries(cases))
    t.is(await pathsOf(source(tag), { platform }), expected, tag);
  await t.throwsAsync(pathsOf(source('partial'), { platform: 'linux/amd64' }), {
    message: /is missing from the layout; choose with --platform.*: linux\/arm\/v6$/,
  });
  await t.throwsAsync(pathsOf(source('usual-variant'), { platform: 'linux/arm/v4' }), {
    message: /no image for linux\/arm\/v4/,
  });
});

needs('python3')('a manifest that is embedded in its descriptor needs no blob', async (t) => {
  const { w, image, source } = layoutParts(t);
  const second = await image('second');
  const embedded = {
    ...second,
    data: w.read(`layout/blobs/sha256/${second.digest.slice(7)}`).toString('base64'),
  };
  writeIndex(w, { embedded });
  rmSync(w.path(`layout/blobs/sha256/${second.digest.slice(7)}`));
  t.is(await pathsOf(source('embedded')), '/second');
});

needs('python3')('images with no tag are chosen by their position', async (t) => {
  const { w, image, source } = layoutParts(t);
  const first = await image('first');
  writeIndex(w, { first });
  w.write(
    'layout/index.json',
    JSON.stringify({
      manifests: [first, await image('other')].map((entry) => ({ ...entry, platform: undefined })),
    }),
  );
  await t.throwsAsync(pathsOf(`oci:${w.path('layout')}`, { platform: 'linux/amd64' }), {
    message: /several images.*oci:PATH:@0/,
  });
  t.is(await pathsOf(source('@1')), '/other');
});

needs('python3')('both layouts of docker save are read, and checked', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'layer', [{ name: 'motd', data: 'hello' }]);
  const layer = w.read('layer');
  const digest = `sha256:${hash('sha256', layer)}`;
  const config = JSON.stringify({
    os: 'linux',
    architecture: 'amd64',
    rootfs: { diff_ids: [digest, digest] },
  });
  const [old, recent] = [`${hash('sha256', config)}.json`, `blobs/sha256/${hash('sha256', config)}`];
  const packed = `blobs/sha256/${hash('sha256', gzipSync(layer))}`;
  const other = { Config: 'other.json', RepoTags: ['example.com/other:v2'] };
  const files = {
    [`old/${old}`]: config,
    'old/a/layer.tar': layer,
    'old/manifest.json': JSON.stringify([
      other,
      { Config: old, RepoTags: ['app:latest'], Layers: ['a/layer.tar', 'b/layer.tar'] },
    ]),
    [`new/${recent}`]: config,
    [`new/${packed}`]: gzipSync(layer),
    'new/manifest.json': JSON.stringify([{ Config: recent, RepoTags: null, Layers: [packed, packed] }]),
  };
  for (const [name, data] of Object.entries(files)) w.write(name, data);
  await w.sh(`mkdir old/b; ln -s ../a/layer.tar old/b; tar -cf old.tar -C old .; tar -czf new.tgz -C new .
    sed s/hello/jello/ old.tar >damaged.tar; cp layer oci-archive:plain`);
  const source = (name) => `docker-archive:${w.path(name)}`;
  for (const name of ['old.tar:app', 'old.tar:docker.io/library/app:latest', 'old.tar:@1', 'new.tgz'])
    t.is(await pathsOf(source(name)), '/motd', name);
  await t.throwsAsync(pathsOf(source('old.tar')), {
    message: /several images.*example.com\/other:v2, app:latest$/,
  });
  await t.throwsAsync(pathsOf(source('damaged.tar:app')), {
    message: /is damaged: its data has another digest/,
  });
  t.like(await w.json('cfs digest oci-archive:plain'), { sourceKind: 'tar' });
});

const directory = (name) => ({ name, type: '5', mode: 0o755 });
const symlink = (name, linkname) => ({ name, type: '2', linkname });

needs(
  'python3',
  'root',
  'umoci',
)('under a lower symlink, follow is what umoci unpacks, and replace is a directory', async (t) => {
  const w = workspace(t);
  const base = [
    directory('usr'),
    directory('usr/lib'),
    { name: 'usr/lib/old' },
    { name: 'usr/lib/gone' },
    symlink('lib', '/usr/lib'),
  ];
  const aufs = [
    directory('.wh..wh.plnk'),
    { name: '.wh..wh.plnk/7.8', data: 'data' },
    { name: 'tool', type: '1', linkname: '.wh..wh.plnk/7.8' },
  ];
  writeIndex(w, {
    both: await manifest(w, 'linux/amd64', base, [{ name: 'lib/new' }, { name: 'lib/.wh.gone' }]),
    whiteout: await manifest(w, 'linux/amd64', base, [{ name: 'lib/.wh.gone' }]),
    own: await manifest(w, 'linux/amd64', [...base, { name: 'lib/new' }, ...aufs]),
  });
  w.write('layout/oci-layout', '{"imageLayoutVersion":"1.0.0"}');
  const source = (tag) => `oci:${w.path('layout')}:${tag}`;
  for (const tag of ['both', 'whiteout']) {
    await t.throwsAsync(pathsOf(source(tag)), {
      message: /--symlinked-parents=follow.*--symlinked-parents=replace/,
    });
    await w.ok(`umoci raw unpack --image layout:${tag} ${tag}`);
    t.is(await pathsOf(source(tag), { symlinkedParents: 'follow' }), await pathsOf(w.path(tag)));
  }
  t.is(
    await pathsOf(source('both'), { symlinkedParents: 'replace' }),
    '/lib /lib/new /usr /usr/lib /usr/lib/gone /usr/lib/old',
  );
  t.is(await pathsOf(source('own')), '/lib /tool /usr /usr/lib /usr/lib/gone /usr/lib/new /usr/lib/old');
});

const REAL = [directory('real'), directory('real/sub')];

needs('python3', 'tar')("a path through the archive's own symlink is followed, as by tar", async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'usual', [
    ...REAL,
    symlink('alias', 'real'),
    symlink('real/again', 'sub'),
    { name: 'alias/again/f', data: 'x' },
    { name: 'link', type: '1', linkname: 'alias/sub/f' },
  ]);
  await w.sh('mkdir out; tar -xf usual -C out');
  t.is(await pathsOf(w.path('usual')), await pathsOf(w.path('out')));
});

needs('python3')('a path through a symlink that points outside the archive stays inside', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'leaving', [
    ...REAL,
    symlink('up', '../../real'),
    symlink('real/root', '/'),
    { name: 'up/a' },
    { name: 'real/root/b' },
  ]);
  t.is(await pathsOf(w.path('leaving')), '/b /real /real/a /real/root /real/sub /up');
});

needs('python3')('a path through a loop of symlinks is refused', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'loop', [symlink('a', 'a'), { name: 'a/f' }]);
  await t.throwsAsync(pathsOf(w.path('loop')), { message: /a\/f .*too many symlinks/ });
});

needs('python3')('a path through a symlink that a file has replaced is refused', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'replaced', [symlink('a', '.'), { name: 'a/a' }, { name: 'a/b' }]);
  await t.throwsAsync(pathsOf(w.path('replaced')), { message: /"a", which is a file/ });
});
