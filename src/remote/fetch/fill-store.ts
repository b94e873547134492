// Downloads the objects that some images need into a store, within its limits on free space.
import { setMaxListeners } from 'node:events';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkAborted, meter, type RunOptions } from '../../base/run.js';
import { paced, pacedSlices } from '../../system/process/pace.js';
import { distinctObjects, type ImageFiles } from '../../store/references.js';
import { amountOf, type Amount } from '../../store/amount.js';
import { readLimits, type LimitOptions } from '../../store/remove/limits.js';
import { measureSpace, type SpaceLimits } from '../../store/remove/space.js';
import type { StoreObject } from '../../store/write/objects.js';
import { StoreWriter } from '../../store/write/writer.js';
import { VERITY_MODES, type VerityMode } from '../../system/verity/kernel.js';
import { absentFrom, describeFailures, splitFiles, type FetchFailure } from './plan.js';
import type { Mirror } from './mirror.js';

/** What has arrived gets its names this often, so that even a killed fetch resumes near where it stopped. */
const COMMIT_INTERVAL_MS = 3000;

/** The store that a fetch fills, and how. */
export interface FetchTarget {
  directory: string;
  verity: VerityMode;
  space: LimitOptions;
  dryRun: boolean;
}

export interface FetchResult {
  /** The store has every object, or in a dry run could get it. */
  ok: boolean;
  dryRun: boolean;
  /** What the store lacked at the start: the size of the download. */
  missing: Amount;
  fetched: Amount;
  present: number;
  failures: FetchFailure[];
  /** The limit on free space that stopped it, if one did. */
  stoppedBy: 'bstop' | 'fstop' | null;
}

function stopLimit(directory: string, { bstop, fstop }: SpaceLimits): FetchResult['stoppedBy'] {
  const { blocks, inodes } = measureSpace(directory).free;
  return blocks < bstop ? 'bstop' : inodes < fstop ? 'fstop' : null;
}

/** Claims the objects, so that nothing removes them meanwhile, and gives those that the store lacks. */
async function claimAll(store: StoreWriter, objects: StoreObject[], run: RunOptions): Promise<StoreObject[]> {
  const lacking = [];
  for await (const some of pacedSlices(objects, run, 8192)) lacking.push(...(await store.claimObjects(some)));
  return lacking;
}

interface Downloads {
  fetched: StoreObject[];
  failed: Map<string, string>;
  stoppedBy: FetchResult['stoppedBy'];
}

async function downloadAll(
  store: StoreWriter,
  mirror: Mirror,
  missing: StoreObject[],
  limits: SpaceLimits,
  run: RunOptions,
): Promise<Downloads> {
  const advance = meter(run, 'fetch', 'bytes', (await amountOf(missing, run)).bytes);
  const result: Downloads = { fetched: [], failed: new Map(), stoppedBy: null };
  // Each download that waits listens to it.
  if (run.signal) setMaxListeners(0, run.signal);
  const errors: unknown[] = [];
  let committing: Promise<void> | undefined;
  const timer = setInterval(() => {
    committing ??= store
      .commit()
      .catch((error: unknown) => void errors.push(error))
      .finally(() => (committing = undefined));
  }, COMMIT_INTERVAL_MS);

  try {
    await mirror.fetch(missing, store, {
      mayGoOn: () => errors.length === 0 && !(result.stoppedBy ??= stopLimit(store.path, limits)),
      onObject(object, reason) {
        if (reason === undefined) result.fetched.push(object);
        else result.failed.set(object.digest, reason);
        advance(object.size);
      },
    });
  } catch (error) {
    errors.unshift(error);
  }
  clearInterval(timer);
  await committing;
  if (errors.length === 0) return result;
  // What has arrived is good, whatever stopped us.
  await Promise.allSettled([store.commit()]);
  throw errors[0];
}

/**
 * Fetches what the images need and the store lacks, and closes the mirror. `onComplete` runs if the store then has
 * every object, while the objects are still claimed.
 */
export async function fillStore(
  { directory, verity, space, dryRun }: FetchTarget,
  images: ImageFiles[],
  mirror: Mirror,
  run: RunOptions,
  onComplete?: (store: StoreWriter) => Promise<void>,
): Promise<FetchResult> {
  // The store's own steps are short, and must finish after an interruption.
  const store = new StoreWriter(directory, verity, { threads: run.threads, onWarning: run.onWarning });
  try {
    if (!VERITY_MODES.includes(verity))
      throw invalidOption(`--verity must be off, try or require, not ${showText(verity)}`);
    const { limits } = await readLimits(space, run);
    const { fetchable, others } = await splitFiles(images, run);
    const wanted = await distinctObjects(fetchable, run);
    const unfetchable = await absentFrom(directory, others, run);
    const missing = dryRun
      ? await distinctObjects(await absentFrom(directory, fetchable, run), run)
      : await claimAll(store, wanted, run);
    const { fetched, failed, stoppedBy } = await downloadAll(
      store,
      mirror,
      dryRun ? [] : missing,
      limits,
      run,
    );
    await mirror.close();
    if (!dryRun) await store.finish();
    checkAborted(run);
    const failures = await paced(describeFailures(images, failed, unfetchable), run);
    const ok = failures.length === 0 && stoppedBy === null;
    if (ok) await onComplete?.(store);
    return {
      ok,
      dryRun,
      missing: await amountOf(missing, {}),
      fetched: await amountOf(fetched, {}),
      present: wanted.length - missing.length,
      failures,
      stoppedBy,
    };
  } finally {
    store.close();
    await mirror.close();
  }
}
