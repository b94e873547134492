// The cache's file: damage, sharing, its bound, and its formats.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import test from 'ava';
import { CacheFile } from '../../../dist/build/cache/file.js';
import { digest } from '../../../dist/index.js';
import { noise } from '../../helpers/data.js';
import { imageOf, removeBlobs } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';
import { areKnown, cachedDigest, file, layerOf, threeKnownLayers, threeLayers } from './setting.js';
import { FIXTURE_LAYER } from './fixture-layer.js';

const MIB = 2 ** 20;
const flipped = (data, at) => Buffer.from(data).fill(data[at] ^ 1, at, at + 1);
const versionOf = (data) => data.readUInt32LE(16);

for (const [damage, harm, pattern] of [
  ['a damaged index', (data) => flipped(data, 40), /^ignoring the cache .*checksum is wrong/],
  ['a damaged section', (data) => flipped(data, data.length - 1), /^ignoring part of .*checksum is wrong/],
  ['a cache that is cut in a section', (data) => data.subarray(0, -1), /truncated/],
  ['a cache that is cut in its index', (data) => data.subarray(0, 100), /truncated/],
  ['a cache that is cut in its header', (data) => data.subarray(0, 10), /truncated/],
  ['a cache with data after its end', (data) => Buffer.concat([data, data]), /data follows its end/],
  ['a cache of an unknown format', (data) => flipped(data, 16), /format version 3/],
  ['a cache of format 2 that claims format 1', (data) => Buffer.from(data).fill(1, 16, 17), /damaged/],
]) {
  test(`${damage} gives a warning and the right digest, and is healed`, async (t) => {
    const { w, layers, source, expected } = await threeKnownLayers(t);
    w.write('cache', harm(w.read('cache')));
    const result = await cachedDigest(w, source);
    t.is(result.digest, expected);
    t.is(result.warnings.length, 1);
    t.regex(result.warnings[0], pattern);
    removeBlobs(w, ...layers);
    t.deepEqual(await cachedDigest(w, source), { digest: expected, warnings: [] });
  });
}

test('a damaged section costs only its own layer', async (t) => {
  const { w, layers } = await threeKnownLayers(t);
  const data = w.read('cache');
  w.write('cache', flipped(data, data.length - 1));
  t.deepEqual((await areKnown(w, ...layers)).sort(), [false, true, true]);
});

test('an empty private file becomes a cache, and stays private', async (t) => {
  const { w, layers, source, cache, expected } = await threeLayers(t);
  chmodSync(w.write('cache', ''), 0o600);
  t.deepEqual(await cachedDigest(w, source), { digest: expected, warnings: [] });
  t.is(statSync(cache).mode & 0o777, 0o600);
  t.deepEqual(await areKnown(w, ...layers), [true, true, true]);
});

test('a foreign file is left alone', async (t) => {
  const { w, source, expected } = await threeLayers(t);
  w.write('cache', 'my notes\n');
  const { digest: got, warnings } = await cachedDigest(w, source);
  t.is(got, expected);
  t.regex(warnings.join(), /left as it is/);
  t.is(w.text('cache'), 'my notes\n');
});

test('builds at the same time all end up remembered', async (t) => {
  const w = workspace(t);
  const places = [1, 2, 3].map(() => workspace(t));
  const layers = places.map((place, index) => layerOf(place, file(`f${index}`)));
  await Promise.all(places.map((place, index) => cachedDigest(w, imageOf(place, layers[index]))));
  t.deepEqual(await areKnown(w, ...layers), [true, true, true]);
});

test('what another process saves during a build is kept', async (t) => {
  const { w, layers, source } = await threeLayers(t);
  const other = workspace(t);
  const theirs = layerOf(other, file('theirs'));
  const command = [`${PROJECT}/bin/cfs.js`, 'digest', imageOf(other, theirs), '--cache', w.path('cache')];
  // The warning of this empty exclusion comes when the layers have been read, and before they are saved.
  const onWarning = () => execFileSync(process.execPath, command, { stdio: 'ignore' });
  await cachedDigest(w, source, { excludePaths: ['/absent'], onWarning });
  t.deepEqual(await areKnown(w, ...layers, theirs), [true, true, true, true]);
});

/** A layer that takes about `bytes` of a cache, since a cache holds the xattrs. */
const heavyLayer = (w, name, bytes) =>
  layerOf(
    w,
    ...Array.from({ length: bytes / 25_000 }, (_, index) => ({
      name: `${name}${index}`,
      pax: { 'SCHILY.xattr.user.x': noise(12_500, `${name}${index}`).toString('hex') },
    })),
  );

test('--cache-size bounds the file, and the least recently used layer goes first', async (t) => {
  const w = workspace(t);
  const [a, b, c] = ['a', 'b', 'c'].map((name) => heavyLayer(w, name, 400_000));
  for (const layer of [a, b, a, c]) {
    await cachedDigest(w, imageOf(w, layer), { cacheSize: 1 });
    t.true(w.read('cache').length <= MIB);
  }
  t.deepEqual(await areKnown(w, a, b, c), [true, false, true]);
});

test('a smaller --cache-size shrinks the file, though no layer is new', async (t) => {
  const w = workspace(t);
  const source = imageOf(w, ...['a', 'b', 'c'].map((name) => heavyLayer(w, name, 400_000)));
  const expected = await cachedDigest(w, source);
  t.true(w.read('cache').length > MIB);
  t.deepEqual(await cachedDigest(w, source, { cacheSize: 1 }), expected);
  t.true(w.read('cache').length <= MIB);
});

test('a layer that is larger than the bound evicts nothing', async (t) => {
  const { w, layers } = await threeKnownLayers(t);
  const large = heavyLayer(w, 'large', 1_200_000);
  await cachedDigest(w, imageOf(w, large), { cacheSize: 1 });
  t.deepEqual(await areKnown(w, ...layers, large), [true, true, true, false]);
});

/** A rewritten file has a new inode, as the old one is still there when the new one is made. */
async function isRewrittenBy(w, source, options) {
  const { ino } = statSync(w.path('cache'));
  await cachedDigest(w, source, options);
  return statSync(w.path('cache')).ino !== ino;
}

test('an unchanged run does not rewrite the cache', async (t) => {
  const { w, layers, source } = await threeKnownLayers(t);
  t.false(await isRewrittenBy(w, source));
  t.true(await isRewrittenBy(w, imageOf(w, ...layers, layerOf(w, file('new')))));
});

test('an unchanged run does not rewrite a cache that holds only part of its image', async (t) => {
  const w = workspace(t);
  const source = imageOf(w, ...['a', 'b', 'c'].map((name) => heavyLayer(w, name, 400_000)));
  await cachedDigest(w, source, { cacheSize: 1 });
  t.false(await isRewrittenBy(w, source, { cacheSize: 1 }));
});

test('a cache that cannot be written only gives a warning', async (t) => {
  const { w, source, expected } = await threeLayers(t);
  const options = w.unprivileged();
  chmodSync(dirname(w.write('closed/cache', '')), 0o555);
  const result = await w.fails(`cfs digest ${source} --cache closed/cache`, 0, /was not saved/, options);
  t.is(result.stdout, expected);
});

needs('a mount namespace')('a full disk only gives a warning, and the old cache stays', async (t) => {
  const { w, layers } = await threeKnownLayers(t);
  const source = imageOf(w, ...layers, heavyLayer(w, 'heavy', 100_000));
  const output = await w.unshared(`mkdir small; mount -t tmpfs -o size=32k tmpfs small; cp cache small
    cfs digest ${source} --cache small/cache 2>log; cmp cache small/cache; ls -A small`);
  t.is(output, `${(await digest(source)).digest}\ncache`);
  t.regex(w.text('log'), /the cache was not saved: .*space/i);
});

test('a cache of format 1 becomes format 2, and keeps its digests', async (t) => {
  const { w, layers, source, expected } = await threeLayers(t);
  const old = readFileSync(`${PROJECT}/fixtures/formats/digests.cache`);
  w.write('cache', old);
  t.deepEqual(await cachedDigest(w, source), { digest: expected, warnings: [] });
  t.deepEqual([versionOf(old), versionOf(w.read('cache'))], [1, 2]);
  t.true(w.read('cache').includes(old));
  t.deepEqual(await areKnown(w, ...layers), [true, true, true]);
});

// The fixture's columns are little-endian, and other machines pass over them.
for (const options of [{}, { profile: 'bootc' }]) {
  needs('a little-endian processor')(
    `a cache of format 2 still stands in for its layer, with ${options.profile ?? 'no profile'}`,
    async (t) => {
      const w = workspace(t);
      const layer = layerOf(w, ...FIXTURE_LAYER);
      const source = imageOf(w, layer);
      const expected = await digest(source, options);
      w.write('cache', readFileSync(`${PROJECT}/fixtures/formats/layers-2.cache`));
      removeBlobs(w, layer);
      t.deepEqual(await cachedDigest(w, source, options), { digest: expected.digest, warnings: [] });
    },
  );
}

test('a new section that does not fit evicts none that the run asks for later', async (t) => {
  const w = workspace(t);
  const part = [Buffer.alloc(400_000)];
  async function runWith(use) {
    const cache = new CacheFile(w.path('cache'), MIB, {});
    const result = use(cache);
    await cache.save();
    cache.close();
    return result;
  }
  await runWith((cache) => ['a', 'b'].map((key) => cache.set(key, part)));
  await runWith((cache) => [cache.set('c', part), cache.get('a'), cache.get('b')]);
  t.deepEqual(await runWith((cache) => ['a', 'b', 'c'].map((key) => cache.has(key))), [true, true, false]);
});
