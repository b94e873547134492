// The limits on memory hold for the whole input, however it is cut into layers, entries and frames.
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { Budget } from '../../../dist/base/budget.js';
import { digest } from '../../../dist/index.js';
import { ByteStream } from '../../../dist/system/streams/byte-stream.js';
import { withDecompressed } from '../../../dist/formats/input/decompress.js';
import { cpioEntry } from '../../helpers/cpio.js';
import { imageOf, layerBlob, tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const MIB = 2 ** 20;
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const xattr = { 'SCHILY.xattr.user.a': 'x'.repeat(30_000) };

test('a repeated layer counts each time, also from the cache', async (t) => {
  const w = workspace(t);
  const cache = w.path('cache');
  for (const [entries, message] of [
    [
      many(3000, (index) => ({ name: `f${index}` })),
      /the layers together have more than the limit of 5,000,000/,
    ],
    [
      many(10, (index) => ({ name: `f${index}`, pax: xattr })),
      /more paths, targets and xattrs than the limit/,
    ],
    [many(50, () => ({ name: 'l', type: '2', pax: { linkpath: 'x'.repeat(4000) } })), /more paths, targets/],
    [[{ name: 'f', pax: { path: `${'./'.repeat(100_000)}f` } }], /more paths, targets/],
  ]) {
    const layer = layerBlob(w, tarOf(entries));
    const times = (count) => imageOf(w, ...Array(count).fill(layer));
    t.is((await digest(times(5))).digest, (await digest(times(1), { cache })).digest);
    for (const options of [{}, { cache }, { profile: 'composefs-rs' }])
      await t.throwsAsync(digest(times(2000), options), { code: 'INVALID_ARCHIVE', message });
  }
});

test('compressed layers share one limit on what they unpack to', async (t) => {
  const w = workspace(t);
  const padding = Array(100).fill(gzipSync(Buffer.alloc(MIB)));
  const layers = many(3, (index) =>
    layerBlob(w, Buffer.concat([gzipSync(tarOf([{ name: `f${index}` }])), ...padding])),
  );
  t.is((await digest(imageOf(w, ...layers.slice(1)))).entries, 3);
  await t.throwsAsync(digest(imageOf(w, ...layers)), {
    message: /the layers together unpack to more metadata/,
  });
});

async function* repeated(entry, count) {
  const chunk = Buffer.concat(Array(100).fill(entry));
  for (let done = 0; done < count; done += 100) yield chunk;
}

test('entries cannot replace each other for ever', async (t) => {
  const inTar = (entry) => tarOf([entry]).subarray(0, -1024);
  for (const entry of [
    inTar({ name: 'd', type: '5', pax: xattr }),
    cpioEntry({ name: 'l', mode: 0o120777, data: 'x'.repeat(4000) }),
  ])
    await t.throwsAsync(digest(repeated(entry, 100_000)), {
      message: /replaced entries pass the limit of 256 MiB/,
    });
});

test('entries that stay in the tree do not count as replaced', async (t) => {
  async function* archive() {
    for (let index = 0; index < 9500; index++)
      yield tarOf([{ name: `f${index}`, pax: xattr }]).subarray(0, -1024);
  }
  t.is((await digest(archive(), { allowMissingEnd: true, excludeRegexes: ['f'] })).entries, 1);
});

needs('zstd')('a later frame waits for the memory of its own window', async (t) => {
  const w = workspace(t);
  await w.sh('for log in 10 20 26 21 28; do echo $log | zstd --zstd=wlog=$log; done >frames');
  const steps = [];
  class WatchedBudget extends Budget {
    async take(bytes) {
      const giveBack = await super.take(bytes);
      steps.push(bytes / MIB);
      return () => {
        steps.push('back');
        giveBack();
      };
    }
  }
  const read = async (plain) => (await plain.read(100)).toString();
  const text = await withDecompressed(
    ByteStream.from([w.read('frames')]),
    {},
    read,
    new WatchedBudget(128 * MIB),
  );
  t.is(text, '10\n20\n26\n21\n28\n');
  // A decoder takes 8 MiB besides its window.
  t.deepEqual(steps, [8 + 2, 'back', 8 + 64, 'back', 8 + 256, 'back']);
});
