// A patch makes the new file from the old one, by our reader and by one that follows the documentation.
import test from 'ava';
import { BundleReader, oldDataOf } from '../../../dist/remote/delta/apply.js';
import { BundleSplitter, packBundle, unpackBundle } from '../../../dist/remote/delta/bundle.js';
import { encodeSegment } from '../../../dist/remote/delta/encode.js';
import { NumberWriter } from '../../../dist/remote/delta/numbers.js';
import { windowFor } from '../../../dist/remote/delta/window.js';
import { applyGroup, SEGMENT } from '../../helpers/artifact-format.js';
import { noise } from '../../helpers/data.js';
import { seeded } from '../../helpers/random.js';
import { flipped, revised } from '../../helpers/versions.js';

function patchOf(old, next) {
  const file = { size: old.length, read: (at, length) => old.subarray(at, at + length) };
  const bundles = [];
  for (let offset = 0; offset < next.length; offset += SEGMENT) {
    const [data, writers] = [
      next.subarray(offset, offset + SEGMENT),
      [0, 1, 2, 3].map(() => new NumberWriter()),
    ];
    encodeSegment(windowFor(file, data, offset), data, writers);
    bundles.push(
      packBundle(
        writers.map(({ bytes }) => bytes),
        1,
      ),
    );
  }
  return Buffer.concat(bundles);
}

async function applied(patch, old, size, chunkSize) {
  const [made, splitter] = [Buffer.alloc(size, 0xaa), new BundleSplitter()];
  for (let [at, done] = [0, 0]; at < patch.length; at += chunkSize)
    for (const bundle of splitter.take(patch.subarray(at, at + chunkSize)))
      new BundleReader(await unpackBundle(bundle)).next(
        made.subarray(done, (done += SEGMENT)),
        oldDataOf(old),
      );
  return made;
}

/** Gives the patch's size. */
async function roundTrip(t, old, next, label, chunkSize = 1000) {
  const patch = patchOf(old, next);
  t.true((await applied(patch, old, next.length, chunkSize)).equals(next), `our reader: ${label}`);
  t.true(applyGroup(patch, [{ old, size: next.length }])[0].equals(next), `the other reader: ${label}`);
  return patch.length;
}

const someNoise = (random, most = 20_000) => noise(1 + random.below(most), random.below(1e9));
const periodic = (random, period) => Buffer.alloc(1 + random.below(20_000), period);

function edited(data, random) {
  for (let left = 1 + random.below(12); left > 0; left--) {
    const at = random.below(data.length + 1);
    const rest = data.subarray(at + random.pick([0, 1, 7, 8, 9, 300]));
    data = Buffer.concat([data.subarray(0, at), someNoise(random, random.pick([1, 9, 300])), rest]);
  }
  return data;
}

function moved(data, random) {
  const part = () => data.subarray(random.below(data.length)).subarray(0, 1 + random.below(3000));
  return Buffer.concat(Array.from({ length: 1 + random.below(12) }, part));
}

const runs = (random) =>
  Buffer.concat(
    Array.from({ length: 20 }, () => Buffer.alloc(1 + random.below(900), random.pick([0, 1, 255]))),
  );
const changedBy = (change, old, random) => [old, change(old, random)];

const PAIRS = {
  edits: (random) => changedBy(edited, someNoise(random), random),
  'moved and repeated parts': (random) => changedBy(moved, someNoise(random), random),
  'many changed bytes': (random) =>
    changedBy(
      (old) => old.map((byte) => (random.chance(0.1) ? random.below(256) : byte)),
      someNoise(random),
      random,
    ),
  'runs of one byte': (random) => [runs(random), edited(runs(random), random)],
  'periodic data'(random) {
    const period = someNoise(random, random.pick([3, 17, 300]));
    return [periodic(random, period), edited(periodic(random, period), random)];
  },
  'nothing in common': (random) => [someNoise(random), someNoise(random)],
};

for (const [kind, make] of Object.entries(PAIRS))
  test(`a patch makes the new file: ${kind}`, async (t) => {
    for (let seed = 0; seed < 40; seed++) {
      const random = seeded(seed);
      await roundTrip(t, ...make(random), `seed ${seed}`, random.pick([3, 31, 32, 33, 1 << 16]));
    }
  });

test('a patch makes the new file: sizes around the shortest copy', async (t) => {
  const data = noise(17);
  for (const oldSize of [0, 1, 7, 8, 9, 16, 17])
    for (const size of [1, 7, 8, 9, 15, 16, 17])
      for (const next of [data.subarray(0, size), data.subarray(-size), flipped(data.subarray(0, size))])
        await roundTrip(t, data.subarray(0, oldSize), next, `${oldSize} bytes to ${next.toString('hex')}`, 1);
});

for (const more of [-1, 0, 1, 8])
  test(`a patch makes the new file: the size of a segment, plus ${more}`, async (t) => {
    const old = noise(100_003);
    const next = flipped(Buffer.alloc(SEGMENT + more, old), SEGMENT - 2);
    t.true((await roundTrip(t, old, next, more)) < 2000);
  });

test('a small change gives a small patch', async (t) => {
  const old = noise(200_000);
  t.true((await roundTrip(t, old, revised(old), 'revised')) < 400);
});

test('data that has moved far in an old file of over 24 MiB is found', async (t) => {
  const old = noise(34 << 20);
  const next = Buffer.concat([old.subarray(-SEGMENT - 5, -5), old.subarray(3, 1 << 20)]);
  t.true((await roundTrip(t, old, flipped(next), 'the end, and then the start')) < 1000);
});
