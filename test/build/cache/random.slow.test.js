// Whatever a cache holds, and however many threads read, the outcome is that of one thread with no cache.
import { copyFileSync, rmSync } from 'node:fs';
import test from 'ava';
import { build, digest } from '../../../dist/index.js';
import { checkedObjects } from '../../helpers/data.js';
import { imageOf, layerBlob, removeBlobs, tarOf } from '../../helpers/layers.js';
import { ODDITIES, randomReadOptions, writeRandomLayers } from '../../helpers/random-layers.js';
import { seeded } from '../../helpers/random.js';
import { workspace } from '../../helpers/workspace.js';

const CASES = Number(process.env.CFS_RANDOM_CASES ?? 60);

/** With a `store`, the image is built, and the objects are part of the outcome. */
async function outcomeOf(source, options) {
  const warnings = [];
  const all = { ...options, onWarning: (text) => warnings.push(text) };
  const { store } = options;
  try {
    const result = await (store ? build(source, `${store}.cfs`, all) : digest(source, all));
    return { digest: result.digest, objects: store && checkedObjects(store), warnings };
  } catch (error) {
    if (error.name !== 'ComposefsError') throw error;
    return { error: `${error.code}: ${error.message}`, warnings };
  }
}

test.serial(
  'any mix of cached and fresh layers, on any number of threads, gives the same image or error',
  async (t) => {
    const w = workspace(t);
    const seen = { images: 0, errors: 0, warnings: 0, hits: 0 };
    for (let seed = 0; seed < CASES; seed++) {
      const random = seeded(seed);
      const threads = () => random.pick([1, 2, 3, 8]);
      const layers = writeRandomLayers(w, random);
      const options = randomReadOptions(random, random.pick(['sha256', 'sha512']));
      const [cache, warmed] = [w.write('cache', ''), w.path('warmed')];
      const known = layers.filter(() => random.chance(0.7));
      const other = randomReadOptions(random, random.chance(0.9) ? options.hash : 'sha256');
      await outcomeOf(imageOf(w, ...known), { ...other, cache, threads: threads() });
      copyFileSync(cache, warmed);

      const source = imageOf(w, ...layers);
      const storeIn = (name) => (seed % 10 === 0 ? { store: w.path(`${name}-${seed}`) } : {});
      const expected = await outcomeOf(source, { ...options, ...storeIn('plain'), threads: 1 });
      const ways = { 'no cache': {}, 'a cache of other options': { cache }, 'its own cache': { cache } };
      for (const [way, more] of Object.entries(ways)) {
        const outcome = await outcomeOf(source, { ...options, ...storeIn(way), ...more, threads: threads() });
        t.deepEqual(outcome, expected, `seed ${seed}, with ${way}`);
      }
      seen[expected.error ? 'errors' : 'images']++;
      if (expected.warnings.length > 0) seen.warnings++;

      // An image that comes out without those blobs can only have come from the cache.
      removeBlobs(w, ...known);
      if (known.length > 0 && expected.digest) {
        const outcome = await outcomeOf(source, { ...options, cache: warmed });
        if (outcome.digest === expected.digest) seen.hits++;
        else t.regex(outcome.error, /is missing from/, `seed ${seed}`);
      }
      rmSync(w.path('layout'), { recursive: true });
    }
    t.log(seen);
    for (const [name, count] of Object.entries(seen)) t.true(count >= CASES / 20, `only ${count} ${name}`);
  },
);

test.serial(
  'each odd header is read from a cache as without one, whichever way it was read first',
  async (t) => {
    const w = workspace(t);
    const [gnu, bare, literal] = [{}, { skipXattrs: true }, { profile: 'composefs-rs' }].map((options) => ({
      ...options,
      hash: 'sha256',
      threads: 1,
    }));
    const plain = { name: 'file', data: 'text' };
    const link = { name: 'link', type: '2', linkname: 'file', mode: 0o700 };
    const oddEntries = [
      ...ODDITIES.map((odd) => ({ ...plain, ...odd(plain) })),
      link,
      { ...link, mode: 'none' },
    ];
    for (const [index, entry] of oddEntries.entries()) {
      const source = imageOf(w, layerBlob(w, tarOf([entry])));
      const expected = new Map();
      for (const options of [gnu, bare, literal]) expected.set(options, await outcomeOf(source, options));
      for (const order of [
        [bare, gnu, literal],
        [literal, gnu],
      ]) {
        const cache = w.write('cache', '');
        for (const options of order)
          t.deepEqual(
            await outcomeOf(source, { ...options, cache }),
            expected.get(options),
            `entry ${index}`,
          );
      }
    }
  },
);
