// The table of the steps by which each profile reshapes a tree. formats/options/profiles.ts has what else each means.
import { ComposefsError } from '../base/errors.js';
import { showText } from '../base/escape.js';
import type { ImageOptions } from '../formats/options/image-options.js';
import type { ProfileName } from '../formats/options/profiles.js';
import { hasNewBootRules, releasesDisagree } from '../formats/options/releases.js';
import { paced } from '../system/process/pace.js';
import { OSTREE_STEPS } from './ostree/profile.js';
import { androidPayloadIn, checkAndroidPayload } from './profiles/boot/android.js';
import { checkBootFiles } from './profiles/boot/boot-files.js';
import { POLICY_FILES, TreeFiles } from './profiles/files.js';
import { NO_LABELS, relabel } from './profiles/labels/apply.js';
import { treeLabeller } from './profiles/labels/bootc.js';
import {
  asBootable,
  asContainer,
  countLinks,
  hasOwnBootFractions,
  refuseLinkedWhiteouts,
} from './profiles/reshape.js';
import type { ProfileStep, ProfileSteps } from './profiles/steps.js';
import type { Reading } from './sources/reading.js';

const asContainerRoot: ProfileStep = ({ request }, tree, { keepsAllXattrs, keepUserXattrs }) =>
  paced(asContainer(tree, keepsAllXattrs ? 'all' : keepUserXattrs ? 'user' : 'capabilities'), request.run);

const withLinksCounted: ProfileStep = async ({ request }, tree) => {
  await paced(countLinks(tree), request.run);
  return tree;
};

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

const asBootedRoot: ProfileStep = async (reading, shaped, image) => {
  const { run } = reading.request;
  const root = await asContainerRoot(reading, shaped, image);
  const files = new TreeFiles(root, reading);
  if (reading.content.traits.hasLayers) {
    // A pull first writes an image of the whole tree, so what /boot and /sysroot hold can fail it.
    await paced(refuseLinkedWhiteouts(root), run);
    await checkBootFiles(files);
    if (hasNewBootRules(image)) await checkAndroidPayload(files);
  }
  if (!image.composefsRs) warnIfReleasesDisagree(reading, files, image);
  const labeller = await treeLabeller(files);
  const tree = await paced(asBootable(root, !hasNewBootRules(image)), run);
  await paced(relabel(tree, labeller ?? NO_LABELS), run);
  return tree;
};

export const PROFILE_STEPS: Record<ProfileName, ProfileSteps> = {
  'composefs-rs': { afterLabels: withLinksCounted },
  container: { beforeLabels: asContainerRoot, afterLabels: withLinksCounted },
  bootc: { wish: POLICY_FILES, beforeLabels: asBootedRoot, afterLabels: withLinksCounted },
  ostree: OSTREE_STEPS,
};
