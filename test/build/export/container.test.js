// Container images as an output: their layers, their configuration, and their later versions.
import { hash } from 'node:crypto';
import { constants, deflateRawSync, gunzipSync, gzipSync, inflateRawSync } from 'node:zlib';
import test from 'ava';
import { LAST_BLOCK, storedBlocks, withOpenEnd } from '../../../dist/build/export/compress/open-deflate.js';
import { digest, exportImage, Tree } from '../../../dist/index.js';
import { versionsOfTree } from '../../helpers/changing-tree.js';
import { noise, writeFiles } from '../../helpers/data.js';
import { directories, imageOf, layerBlob, tarOf } from '../../helpers/layers.js';
import { blob, readImage, writeIndex } from '../../helpers/oci.js';
import { seeded } from '../../helpers/random.js';
import { tarOfFiles } from '../../helpers/sealing.js';
import { workspace } from '../../helpers/workspace.js';

const fileOf = ({ digest }) => `out/blobs/${digest.replace(':', '/')}`;
const digestOf = async (source, options) => (await digest(source, options)).digest;
const into = async (w, tag, source, { base, ...options } = {}) =>
  (
    await exportImage(source, `oci:${w.path('out')}:${tag}`, {
      ...options,
      base: base && `oci:${w.path('out')}:${base}`,
    })
  ).container;

test("streams with open ends join into one that zlib reads, whatever their blocks' kinds", (t) => {
  const { below, pick } = seeded(1);
  const { Z_FIXED, Z_HUFFMAN_ONLY, Z_RLE } = constants;
  const settings = [
    { level: 0 },
    { memLevel: 1 },
    {},
    ...[Z_FIXED, Z_HUFFMAN_ONLY, Z_RLE].map((strategy) => ({ strategy })),
  ];
  const pieces = Array.from({ length: 200 }, (_, seed) => {
    const part = noise(pick([0, 1, 300, 30_000]), seed);
    return Buffer.concat([
      part,
      Buffer.alloc(below(600)),
      Buffer.from(part.toString('hex', 0, below(9000))),
      part,
    ]);
  });
  const parts = pieces.flatMap((piece, at) =>
    at % 9 === 0 ? [...storedBlocks(piece)] : withOpenEnd(deflateRawSync(piece, pick(settings))),
  );
  t.true(inflateRawSync(Buffer.concat([...parts, LAST_BLOCK])).equals(Buffer.concat(pieces)));
});

test('each layer is one gzip member with the stated digests, and threads change no byte', async (t) => {
  const w = workspace(t);
  // The first tar ends just where a piece does.
  w.write('tree/a/exact', Buffer.alloc((2 << 20) - 5 * 512, 'text'));
  w.write('tree/b/mixed', Buffer.concat([noise(1_300_000), Buffer.alloc(700_000)]));
  const printed = await w.ok('cfs export tree oci:out:v --use-epoch');
  t.is(await w.ok('cfs export tree oci-archive:out.tar:v --use-epoch --threads 1'), printed);
  const { layers, config } = readImage(w, 'out', 'v');
  const tars = layers.map((layer) => inflateRawSync(w.read(fileOf(layer)).subarray(10)));
  t.is(tars[0].length, 2 << 20);
  t.deepEqual(
    layers.map((layer) => hash('sha256', gunzipSync(w.read(fileOf(layer))))),
    tars.map((tar) => hash('sha256', tar)),
  );
  t.deepEqual(config.rootfs, {
    type: 'layers',
    diff_ids: tars.map((tar) => `sha256:${hash('sha256', tar)}`),
  });
  t.is(config.history.length, layers.length);
  t.regex(await w.ok('tar -tf out.tar'), /^index\.json$/m);
  t.is(await w.ok('cfs digest oci-archive:out.tar'), await w.ok('cfs digest tree --use-epoch'));
});

test('a tree gives the same bytes from a directory, a tar, an image and a container image', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 30, 100_000);
  await w.sh(
    'ln tree/d0/f0 tree/link; cfs export tree tree.tar --hardlinks; cfs build tree image --store store --hardlinks --hash sha512',
  );
  const printed = await w.sh(
    'for source in tree tree.tar "image --store store" oci:out; do cfs export $source oci:out; done',
  );
  t.regex(printed, /^(sha256:\w{64})(\n\1){3}$/);
});

const withPackages = (versions) =>
  tarOfFiles({
    bin: { type: '2', linkname: 'usr/bin', mode: 0o777 },
    'var/lib/dpkg/status': Object.entries(versions)
      .map(
        ([name, version]) =>
          `Package: ${name}\nStatus: install ok installed\nVersion: ${version}\nArchitecture: all\n\n`,
      )
      .join(''),
    ...Object.fromEntries(
      Object.entries(versions).flatMap(([name, version], at) => [
        [`var/lib/dpkg/info/${name}.list`, `/bin/${name}\n/usr/share/${name}/data\n`],
        [`usr/bin/${name}`, noise(100 * (at + 1), `${name}${version}`)],
        [`usr/share/${name}/data`, name],
      ]),
    ),
  });

test('layers follow packages, so an upgrade changes few of them even with no base', async (t) => {
  const w = workspace(t);
  const versions = Object.fromEntries(Array.from({ length: 200 }, (_, at) => [`p${at}`, 1]));
  await into(w, 'v1', withPackages(versions));
  await into(w, 'v2', withPackages({ ...versions, p7: 2, p199: 2 }));
  const [first, second] = ['v1', 'v2'].map((tag) => readImage(w, 'out', tag));
  t.true(first.layers.length > 40 && first.layers.length <= 48);
  const at = first.config.history.findIndex((step) => step.created_by === 'cfs export: p199');
  t.is(
    await w.sh(`tar -tzf ${fileOf(first.layers[at])} | grep -v '/$'`),
    'usr/bin/p199\nusr/share/p199/data',
  );
  // Those of the two packages, and that of the database.
  t.is(second.layers.filter(({ digest }) => !first.layers.some((old) => old.digest === digest)).length, 3);
  for (const maxLayers of [1, 2, 5])
    t.true((await into(w, 'few', withPackages(versions), { maxLayers })).layers <= maxLayers);
});

for (const maxLayers of [3, 8, 64])
  test(`each version on the last has its tree's digest, within ${maxLayers} layers`, async (t) => {
    const w = workspace(t);
    let [base, kept] = [undefined, 0];
    for (const tar of versionsOfTree(maxLayers, 20)) {
      const { layers, keptLayers } = await into(w, 'v', tar, { base, maxLayers, threads: 1 });
      for (const options of [{ hardlinks: true }, { profile: 'container', keepUserXattrs: true }])
        t.is(await digestOf(`oci:${w.path('out')}:v`, options), await digestOf(tar, options));
      t.true(layers <= maxLayers);
      [base, kept] = ['v', kept + keptLayers];
    }
    t.true(kept >= 20);
  });

test('an unchanged tree gives its base again, and one edited file costs under 1%', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 400, 10_000);
  const first = await into(w, 'v1', w.path('tree'));
  t.like(await into(w, 'same', w.path('tree'), { base: 'v1' }), {
    manifestDigest: first.manifestDigest,
    newBytes: 0,
  });
  w.write('tree/d0/f0', noise(10_000, 'new'));
  const second = await into(w, 'v2', w.path('tree'), { base: 'v1' });
  t.true(second.newBytes < first.bytes / 100);
  t.deepEqual(readImage(w, 'out', 'v2').layers.slice(0, -1), readImage(w, 'out', 'v1').layers);
});

test('a base that others wrote keeps only the layers that every runtime reads alike', async (t) => {
  const w = workspace(t);
  const file = (name, more) => ({ name, data: name.repeat(40), ...more });
  const plain = layerBlob(w, tarOf([...directories('usr'), file('usr/plain')]));
  const base = imageOf(
    w,
    plain,
    ...[
      [file('etc/orphan')],
      [file('twice'), file('twice')],
      [...directories('opt'), file('opt/.wh..wh..opq'), file('opt/opaque')],
      [file('odd', { pax: { 'LIBARCHIVE.xattr.user.x': 'MQ' } })],
      [file('last'), { name: 'again', type: '1', linkname: 'odd' }],
    ].map((entries) => layerBlob(w, tarOf(entries))),
  );
  await exportImage(base, `oci:${w.path('out')}:v`, { base });
  t.deepEqual(
    readImage(w, 'out', 'v').layers.map(({ digest }) => digest === plain.digest),
    [true, false],
  );
  for (const options of [{ hardlinks: true }, { hash: 'sha512' }])
    t.is(await digestOf(`oci:${w.path('out')}:v`, options), await digestOf(base, options));
});

test("the configuration is the source's, with what the flags set", async (t) => {
  const w = workspace(t);
  const layers = [layerBlob(w, tarOf([{ name: 'a' }]))];
  const Labels = { kept: '1', over: 'old', 'ostree.final-diffid': 'sha256:0' };
  const old = { User: 'app', Cmd: ['old'], Env: ['A=1', 'B=2'], Labels };
  const facts = { os: 'linux', architecture: 'arm', variant: 'v6', created: '2020-01-01T00:00:00Z', own: 1 };
  const config = blob(w, 'config.v1+json', { ...facts, config: old, history: [{}, {}] });
  writeIndex(w, {
    v: blob(w, 'manifest.v1+json', { config, layers, annotations: { note: 'x', 'ostree.commit': '0' } }),
  });
  await w.sh(`cfs export oci:layout oci:out:v --label over=a=b --label new= --env A=3 --cmd '["/bin/sh", "-c", "a b"]'
    cfs export oci:layout oci:out:entry --entrypoint '/bin/app  --serve'`);
  const image = readImage(w, 'out', 'v');
  t.like(image.config, facts);
  t.deepEqual(image.annotations, { note: 'x' });
  t.deepEqual(image.config.config, {
    User: 'app',
    Cmd: ['/bin/sh', '-c', 'a b'],
    Env: ['B=2', 'A=3'],
    Labels: { kept: '1', over: 'a=b', new: '' },
  });
  t.like(readImage(w, 'out', 'entry').config.config, { Entrypoint: ['/bin/app', '--serve'], Cmd: undefined });
});

test("with no configuration, the platform is the flag's or the shell's, and the time the newest mtime", async (t) => {
  const w = workspace(t);
  const shell = Buffer.concat([Buffer.from('7f454c46020201000000000000000000' + '00020016', 'hex')], 100);
  w.write('tree/bin/sh', shell);
  await w.sh(`cfs pin tree --timestamp 86400; cfs export tree oci:out:own --timestamp 86400
    cfs export tree oci:out:given --platform linux/arm/v7 --pin composefs.lock.json`);
  t.like(readImage(w, 'out', 'own').config, {
    os: 'linux',
    architecture: 's390x',
    created: '1970-01-02T00:00:00Z',
  });
  t.like(readImage(w, 'out', 'given').config, { architecture: 'arm', variant: 'v7' });
});

test('what cannot be written is refused, and leaves nothing', async (t) => {
  const w = workspace(t);
  w.write('tree/a', 'a');
  w.write('hiding/.wh.a', '');
  for (const [line, pattern] of [
    ['hiding oci:out', /\/\.wh\.a: .* removes a file/],
    ['tree docker-archive:out', /goes to oci:PATH.*skopeo copy/],
    ['tree out --format oci', /goes to oci:PATH/],
    ['tree oci:tree/out', /lies in the source/],
    ['tree oci:hiding', /not an OCI layout/],
    ['tree oci:out --label name', /--label is KEY=VALUE/],
    ['tree oci:out --max-layers 121', /from 1 to 120/],
    ['tree oci:out --cmd a;b', /\["\/bin\/sh","-c","a;b"\]/],
    ['tree oci:out --cmd [1]', /--cmd: 0 is not valid/],
    ['tree oci:out --base tree', /--base names a container image/],
    ['tree oci:out --base oci:absent:v', /--base: .*absent.*leave --base out/],
    ['tree out.tar --cmd a', /--cmd is for oci, not for tar/],
    ['tree out.erofs --label a --label b', /only be specified once/],
    ['tree oci-archive:- --json', /--json needs standard output/],
  ])
    await w.fails(`cfs export ${line}`, 2, pattern);
  t.deepEqual([w.list(), w.list('tree')], [['hiding', 'tree'], ['a']]);
});

test("a base's own word on a layer's digest is not taken", async (t) => {
  const w = workspace(t);
  const tar = tarOf([{ name: 'a' }]);
  const base = imageOf(w, layerBlob(w, gzipSync(tar)));
  t.like(await exportImage(tar, `oci:${w.path('out')}:v`, { base }), { container: { keptLayers: 1 } });
  t.is(readImage(w, 'out', 'v').config.rootfs.diff_ids[0], `sha256:${hash('sha256', tar)}`);
});

test('what some runtime reads in another way gives a warning, and no file follows a default ACL', async (t) => {
  const w = workspace(t);
  const tar = tarOf([
    { name: 'd', type: '5', pax: { 'SCHILY.acl.default': 'user::rwx,group::r-x,other::---' } },
    { name: 'd/device', type: '3' },
    { name: 'd/early', pax: { mtime: '-5' } },
    { name: 'd/empty', pax: { 'SCHILY.xattr.user.a': '' } },
    ...['one', 'two'].map((name) => ({
      name,
      type: '5',
      pax: { 'SCHILY.xattr.trusted.overlay.opaque': 'y' },
    })),
  ]);
  const warnings = [];
  await into(w, 'v', tar, { onWarning: (text) => warnings.push(text.split(':')[0]) });
  t.deepEqual(warnings, ['/d/device', '/d/early', '/d/empty', '/one and 1 more path']);
  const tars = readImage(w, 'out', 'v').layers.map((layer) => gunzipSync(w.read(fileOf(layer))));
  t.deepEqual(
    tars.map((one) => [one.includes('d/early'), one.includes('posix_acl_default')]),
    [
      [true, false],
      [false, true],
    ],
  );
});

test('a socket is left out and reported', async (t) => {
  const w = workspace(t);
  const tree = await Tree.from(Buffer.from('/ 0 40755 2 0 0 0 0.0 - - -\n/s 0 140644 1 0 0 0 0.0 - - -\n'));
  t.like((await exportImage(tree, `oci:${w.path('out')}`)).omissions, [{ what: 'socket', paths: ['/s'] }]);
});
