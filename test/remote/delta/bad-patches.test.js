// Bundles and lists that are written by hand, from docs/artifact.md. Each bad one breaks one rule.
import { brotliCompressSync } from 'node:zlib';
import test from 'ava';
import { parsePatchList } from '../../../dist/remote/artifact/patch-list.js';
import { atOnce } from '../../../dist/base/steps.js';
import { BundleReader, oldDataOf } from '../../../dist/remote/delta/apply.js';
import { BundleSplitter, unpackBundle } from '../../../dist/remote/delta/bundle.js';
import { BadPatch } from '../../../dist/remote/delta/numbers.js';

/** Two new bytes, and then 8 from position 1 of the old file, of which the fourth goes down by one. */
const GOOD = { steps: [2, 8, 1], runs: [3, 4], differences: [255], fresh: [88, 89] };

async function made({ header = () => {}, ...changes }) {
  const streams = Object.values({ ...GOOD, ...changes }).map((bytes) => Buffer.from(bytes));
  const packed = streams.map((stream) => brotliCompressSync(stream));
  const lengths = Uint32Array.from(streams.flatMap(({ length }, index) => [packed[index].length, length]));
  header(lengths);
  const [bundle] = new BundleSplitter().take(Buffer.concat([Buffer.from(lengths.buffer), ...packed]));
  const data = Buffer.alloc(10);
  new BundleReader(await unpackBundle(bundle)).next(data, oldDataOf(Buffer.from('abcdefghij')));
  return data.toString();
}

test('a bundle that is written by hand makes its file', async (t) => t.is(await made({}), 'XYbcddfghi'));

for (const [fault, changes, message] of [
  ['makes too many bytes', { steps: [2, 9, 1] }, /more bytes than the file has/],
  ['copies 7 bytes', { steps: [2, 7, 1] }, /too few bytes/],
  ['has a step that does nothing', { steps: [0, 0] }, /too few bytes/],
  ['copies from before the old file', { steps: [2, 8, 5] }, /outside the old file/],
  ['copies from after the old file', { steps: [2, 8, 2] }, /outside the old file/],
  ['has a run beyond its copy', { runs: [3, 5] }, /run is longer/],
  ['has a number of 8 bytes', { steps: [...Array(7).fill(128), 0] }, /number is too large/],
  ...Object.keys(GOOD).map((stream) => [`lacks its ${stream} stream`, { [stream]: [] }, /ends too early/]),
  ['unpacks to more than it states', { header: (lengths) => lengths[1]-- }, /stated length/],
  ['unpacks to less than it states', { header: (lengths) => lengths[1]++ }, /stated length/],
  ['claims over 16 MiB packed', { header: (lengths) => (lengths[0] = 16 << 20) }, /limit of 16 MiB/],
  ['claims over 16 MiB plain', { header: (lengths) => (lengths[1] = 16 << 20) }, /limit of 16 MiB/],
])
  test(`a bundle is refused if it ${fault}`, (t) =>
    t.throwsAsync(made(changes), { instanceOf: BadPatch, message }));

const KEY = Array(8).fill(0xab);
const patch = ({ place = [1, 4, 6], sizes = [100, 90], digestSize = 32 } = {}) =>
  [KEY, place, sizes, digestSize, Array(digestSize).fill(0xcd)].flat();
const listOf = (bytes, magic = 'cfs patch list 1') =>
  atOnce(parsePatchList(Buffer.concat([Buffer.from(magic), Buffer.from(bytes.flat())]), 50, [10]));

test('a list that is written by hand gives its patches and places', (t) => {
  const key = 'ab'.repeat(8);
  t.deepEqual(listOf([1, 50, 1, patch()]), {
    groups: [
      { offset: 0, length: 50, members: [{ key, size: 100, old: { size: 90, digest: 'cd'.repeat(32) } }] },
    ],
    places: new Map([[key, { pack: 0, offset: 4, length: 6 }]]),
  });
});

for (const [fault, bytes, message, magic] of [
  ['has another version', [1, 50, 1, patch()], /not a list of patches/, 'cfs patch list 2'],
  ['does not fill the layer', [1, 49, 1, patch()], /49 bytes.* 50/],
  ['has an empty group', [1, 50, 0], /group is empty/],
  ['places an object beyond its pack', [1, 50, 1, patch({ place: [1, 5, 6] })], /outside the packs/],
  ['names a pack that is not there', [1, 50, 1, patch({ place: [2, 0, 1] })], /outside the packs/],
  ['has an empty object', [1, 50, 1, patch({ sizes: [0, 90] })], /no bytes/],
  ['has a digest of 20 bytes', [1, 50, 1, patch({ digestSize: 20 })], /neither 32 nor 64/],
  [
    'has over 8 MiB in a bundle',
    [1, 50, 2, patch(), patch({ sizes: [128, 128, 128, 4, 90] })],
    /too many bytes/,
  ],
  ['ends within an object', [1, 50, 1, patch(), KEY], /ends too early/],
])
  test(`a list is refused if it ${fault}`, (t) => {
    t.throws(() => listOf(bytes, magic), { instanceOf: BadPatch, message });
  });
