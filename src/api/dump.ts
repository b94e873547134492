// The public function `dump`.
import { planImage } from '../build/pipeline/plan.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { flagsToRebuild } from '../check/inspect/rebuild-flags.js';
import { dumpChunks } from '../formats/dump/printer.js';
import { isLikeComposefsRs } from '../formats/options/profiles.js';
import { pacedItems } from '../system/process/pace.js';
import { argumentChecker } from './arguments/checker.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

const checkDumpCall = argumentChecker<PinnedOptions>('dump', [SOURCE], PINNED_OPTIONS);

/** Any source as dump text, in chunks. Building it gives the source's image again. */
export async function* dump(source: Input, options: PinnedOptions = {}): AsyncGenerator<Uint8Array> {
  options = checkDumpCall(source, options);
  const resolved = resolveSource(source);
  const request = await pinnedRequestOf(resolved, options);
  const planned = await planImage(resolved, request);
  const tree = await planned.storedTree();
  const flags = flagsToRebuild(planned, tree, isLikeComposefsRs(request.image));
  if (flags) {
    request.run.onWarning?.(
      `a dump does not record the format version; build this one with ${flags} for the same image`,
    );
  }
  yield* pacedItems(dumpChunks(tree), request.run);
}
