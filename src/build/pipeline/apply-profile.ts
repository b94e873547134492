// Reshapes and labels a tree that has been read, as its profile and `--file-contexts` ask.
import { existsSync } from 'node:fs';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { isLikeComposefsRs, type ImageOptions } from '../../formats/options/image-options.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import { paced } from '../../system/process/pace.js';
import { androidPayloadIn, checkAndroidPayload } from '../profiles/boot/android.js';
import { checkBootFiles } from '../profiles/boot/boot-files.js';
import { TreeFiles } from '../profiles/files.js';
import { NO_LABELS, relabel } from '../profiles/labels/apply.js';
import { treeLabeller } from '../profiles/labels/bootc.js';
import { contextsLabeller, type ContextFiles } from '../profiles/labels/libselinux.js';
import type { PolicyFile } from '../profiles/labels/rules.js';
import { isForContainers } from '../profiles/profile.js';
import { hasNewBootRules, releasesDisagree } from '../../formats/options/releases.js';
import {
  asBootable,
  asContainer,
  countLinks,
  hasOwnBootFractions,
  refuseLinkedWhiteouts,
} from '../profiles/reshape.js';
import { profileDataOf } from '../sources/data.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { Reading } from './read.js';

async function readContextFiles(path: string, run: RunOptions): Promise<ContextFiles> {
  const read = async (suffixes: string[]): Promise<PolicyFile[]> => {
    const files = [];
    for (const file of suffixes.map((suffix) => path + suffix)) {
      if (file !== path && !existsSync(file)) continue;
      const data = await withinFile(file, () => readWholeFile(file, 64 << 20, 'INVALID_CONFIG', run));
      files.push({ name: showText(file), text: data.toString('latin1') });
    }
    return files;
  };
  const rules = await read(['', '.homedirs', '.local']);
  if (!rules.some(({ text }) => /(^|\n)[ \t]*[^#\s]/.test(text)))
    run.onWarning?.(`${showText(path)} has no rule, so every label is removed; its lines must end in LF`);
  return { rules, aliases: await read(['.subs', '.subs_dist']) };
}

/** The files of `tree`, with their data from the source that it was read from. */
export const filesOf = (
  { source, content, request }: Reading,
  tree: SortedTree,
  followsSymlinks = source.directory !== undefined,
): TreeFiles => new TreeFiles(tree, profileDataOf(source, content.traits, request), followsSymlinks);

/** Warns if the newest release of composefs-rs would not give the tree the digest of the default one. */
function warnIfReleasesDisagree(
  { source, content, request }: Reading,
  files: TreeFiles,
  image: ImageOptions,
): void {
  const warn = (what: string): void =>
    request.run.onWarning?.(`${showText(source.name)}: ${releasesDisagree(what)}`);
  if (image.formatVersion !== 2 && hasOwnBootFractions(files.tree))
    warn(
      'give another digest, because the mtimes of /boot, /sysroot and /usr differ in their fractions of a second',
    );
  try {
    if (content.traits.hasLayers) androidPayloadIn(files);
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    warn(`refuse it (${error.message})`);
  }
}

export async function applyProfile(
  reading: Reading,
  shaped: SortedTree,
  image: ImageOptions,
): Promise<SortedTree> {
  const { profile, keepUserXattrs, fileContexts } = image;
  const { run, keepsAllXattrs } = reading.request;
  let tree = shaped;
  if (isForContainers(image))
    tree = await paced(
      asContainer(tree, keepsAllXattrs ? 'all' : keepUserXattrs ? 'user' : 'capabilities'),
      run,
    );
  if (profile === 'bootc') {
    const files = filesOf(reading, tree);
    if (reading.content.traits.hasLayers) {
      // A pull first writes an image of the whole tree, so what /boot and /sysroot hold can fail it.
      await paced(refuseLinkedWhiteouts(tree), run);
      await checkBootFiles(files);
      if (hasNewBootRules(image)) await checkAndroidPayload(files);
    }
    if (!image.composefsRs) warnIfReleasesDisagree(reading, files, image);
    const labeller = await treeLabeller(files);
    tree = await paced(asBootable(tree, !hasNewBootRules(image)), run);
    await paced(labeller ? relabel(tree, labeller) : relabel(tree, NO_LABELS), run);
  }
  if (fileContexts !== undefined)
    await paced(relabel(tree, contextsLabeller(await readContextFiles(fileContexts, run))), run);
  if (isLikeComposefsRs(image)) await paced(countLinks(tree), run);
  if (profile === 'ostree')
    tree = await (await import('../ostree/profile.js')).applyOstreeProfile(reading, tree, image);
  return tree;
}
