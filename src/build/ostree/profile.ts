// Reads and shapes a source with the profile ostree, and sees to it that the files' data can be read a second time.
import { show } from '../../base/escape.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { paced } from '../../system/process/pace.js';
import { asCommitted, dropEmptyXattrs, hasOstreeNames, withRootDirectories } from './reshape.js';
import type { Source } from '../sources/source.js';
import { withScratchStore } from '../../store/write/scratch.js';
import { changesMetadata } from '../../formats/tree/shape.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { giveOstreeNames } from './names.js';
import type { PlanRequest, Reading } from '../pipeline/read.js';

/** Runs `plan` with a request that keeps the source's data at hand, in a store in TMPDIR where it only passes by. */
export function withDataAtHand<T>(
  source: Source,
  asked: PlanRequest,
  plan: (request: PlanRequest) => Promise<T>,
): Promise<T> {
  const request = { ...asked, writer: undefined };
  if (source.directory !== undefined) return plan(request);
  if (source.commit && !changesMetadata(asked.image)) return plan({ ...request, keepsOstreeNames: true });
  // ostree's checksum of a file covers its data together with its metadata, so no cache of layers can stand in for it.
  return withScratchStore(asked.run, (writer) =>
    plan({ ...request, writer, cache: undefined, onSkipped: undefined }),
  );
}

export async function applyOstreeProfile(
  { source, content, request }: Reading,
  tree: SortedTree,
  image: ImageOptions,
): Promise<SortedTree> {
  const { run, writer, stores = [], isForExport } = request;
  const { kind, hasData, isCommit } = content.traits;
  await paced(asCommitted(tree), run);
  const emptied = isCommit || hasOstreeNames({ tree }) ? undefined : await paced(dropEmptyXattrs(tree), run);
  if (emptied !== undefined && source.directory === undefined)
    run.onWarning?.(
      `${show(tree.table.path(emptied))} has an xattr with an empty value; all such are dropped, as when ostree commits a directory, but "ostree commit --tree=tar=" keeps them and gives another digest`,
    );
  if (!isForExport) {
    const scratch = hasData && writer ? [writer.path] : [];
    if (scratch.length > 0) await writer!.commit();
    const places =
      source.directory === undefined ? { stores: [...scratch, ...stores] } : { directory: source.directory };
    // A tree in memory may have been given other metadata.
    await giveOstreeNames(tree.table, places, kind !== 'tree' && !changesMetadata(image), run);
  }
  return paced(withRootDirectories(tree), run);
}
