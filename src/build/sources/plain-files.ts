// The last step for every source of real files: a directory, a tar or a container image.
import { isLikeComposefsRs } from '../../formats/options/profiles.js';
import { settleHardlinks } from '../../formats/tree/hardlinks.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { paced } from '../../system/process/pace.js';
import type { ReadRequest, SourceContent, SourceTraits } from './source.js';

/** What a saved container image has at its top, and how to read the image in it. */
function savedImageAdvice(tree: SortedTree, isDirectory: boolean): string | undefined {
  const has = (name: string): boolean => tree.find(0, name) !== undefined;
  if (has('oci-layout') && has('index.json')) {
    const prefix = isDirectory ? 'oci' : has('manifest.json') ? 'docker-archive' : 'oci-archive';
    return `the source is an OCI layout, and is taken as plain files; write ${prefix}:PATH for the image in it`;
  }
  const isConfig = (row: number): boolean =>
    /^(sha256:[\da-f]{64}|[\da-f]{64}\.json)$/.test(tree.table.name(row));
  return has('manifest.json') && (has('repositories') || tree.of(0).some(isConfig))
    ? 'the source is a saved Docker image, and is taken as plain files; write docker-archive:PATH for the image in it'
    : undefined;
}

/** Warns of a saved container image that was named without its prefix. */
export function warnIfSavedImage(tree: SortedTree, isDirectory: boolean, { run }: ReadRequest): void {
  const advice = savedImageAdvice(tree, isDirectory);
  if (advice) run.onWarning?.(advice);
}

/** Keeps the tree's hardlinks if the options ask for that, and makes them separate files if not. */
export async function contentOfFiles(
  traits: SourceTraits,
  tree: SortedTree,
  { image, run, keepsHardlinks }: ReadRequest,
): Promise<SourceContent> {
  await paced(settleHardlinks(tree, keepsHardlinks || image.hardlinks || isLikeComposefsRs(image)), run);
  return { traits, tree: () => Promise.resolve(tree) };
}
