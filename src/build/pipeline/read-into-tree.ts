// Reads a source for a `Tree`, which keeps only digests, and arranges for the files' data to reach a store.
import { invalidOption } from '../../base/errors.js';
import { BytesIndex } from '../../base/bytes-index.js';
import { withoutWarnings, type RunOptions } from '../../base/run.js';
import { pacedEach } from '../../system/process/pace.js';
import { lastingSource } from '../source-table.js';
import type { Source } from '../sources/source.js';
import { StoreWriter } from '../../store/write/writer.js';
import { hashesIn } from '../../formats/tree/hashes.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { Tree } from '../../formats/tree/tree.js';
import { planImage, type PlannedImage } from './plan.js';
import { readSource, type PlanRequest } from './read.js';
import { neededObjects } from './write-image.js';

/** Notes the digests of a source's files, so that a build can tell which objects it must find. */
async function digestsIn({ table }: SortedTree, run: RunOptions): Promise<BytesIndex> {
  const digests = new BytesIndex();
  const note = (row: number): number =>
    digests.intern(table.pool.view, table.digestAt[row]!, table.digestLength[row]!);
  await pacedEach(table.externalFiles(), note, run);
  return digests;
}

/** With `store`, the data goes there now. Without it, a build with a store reads the source again. */
export async function readInto(
  tree: Tree,
  source: Source,
  asked: PlanRequest,
  store: string | undefined,
): Promise<PlannedImage> {
  const { run } = asked;
  const image = { ...asked.image, hash: asked.image.hash ?? tree.hash ?? source.hash };
  if (tree.hash && image.hash !== tree.hash)
    throw invalidOption(`the tree has ${tree.hash} digests, so what is added to it cannot have others`);
  // ostree's name for a file covers its metadata, so a later change to the tree would make it wrong.
  if (image.profile === 'ostree')
    throw invalidOption(
      'a tree can still change, so give the profile ostree to the function that builds or digests it',
    );
  const writer = store === undefined ? undefined : new StoreWriter(store, 'try', run);
  try {
    const planned = await planImage(source, { ...asked, image, writer });
    const shaped = await planned.tree();
    const hashes = hashesIn(shaped.table);
    if (hashes.length === 1) tree.hash ??= hashes[0];
    if (!planned.traits.hasData) return planned;
    if (writer) await writer.finish(await neededObjects(source, planned, writer, run));
    else if (source.isReadOnce)
      throw invalidOption('the data of a stream passes by once, so name a store for it');
    else {
      const again = lastingSource(source);
      tree.refills.push((aids) => {
        const later = aids as Pick<PlanRequest, 'writer' | 'run'>;
        return readSource(again, {
          image,
          run: { ...withoutWarnings(run), ...later.run },
          writer: later.writer,
          mayDropFiles: true,
        });
      });
    }
    tree.owed.push(...(source.owed ?? [await digestsIn(shaped, run)]));
    return planned;
  } finally {
    writer?.close();
  }
}
