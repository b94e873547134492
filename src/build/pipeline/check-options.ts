// The rules that hold between image options.
import { invalidOption } from '../../base/errors.js';
import { isLikeComposefsRs, type ImageOptions } from '../../formats/options/image-options.js';
import { checkValues } from '../../formats/options/rules.js';
import { isForContainers } from '../profiles/profile.js';
import { checkExclusions } from '../../formats/tree/exclusion.js';
import { xattrFilter } from '../../formats/tree/xattr-filter.js';

function checkForOstree({ hash = 'sha256', formatVersion = 0, hardlinks }: ImageOptions): void {
  const refused =
    (hash !== 'sha256' && 'has SHA-256 digests, so --profile ostree takes no other --hash') ||
    (formatVersion !== 0 && 'has format 0, so --profile ostree takes no other --format-version') ||
    (hardlinks && 'has no hardlinks, so --profile ostree takes no --hardlinks');
  if (refused) throw invalidOption(`ostree's image ${refused}`);
}

export function checkImageOptions(options: ImageOptions): void {
  const { useEpoch, timestamp, minVersion, maxVersion, formatVersion, profile } = options;
  checkValues(options);
  xattrFilter(options);
  checkExclusions(options);
  if (useEpoch && timestamp) throw invalidOption('--use-epoch and --timestamp exclude each other');
  if ((minVersion ?? maxVersion) !== undefined && (formatVersion ?? profile) !== undefined)
    throw invalidOption(
      `--min-version and --max-version do not go with ${profile === 'ostree' ? '--profile ostree' : profile ? '--profile; use --format-version' : '--format-version'}`,
    );
  if (options.keepUserXattrs && !isForContainers(options))
    throw invalidOption('--keep-user-xattrs needs --profile container or --profile bootc');
  if (options.composefsRs && !isLikeComposefsRs(options))
    throw invalidOption(
      '--composefs-rs needs --profile composefs-rs, --profile container or --profile bootc',
    );
  if (options.fileContexts !== undefined && profile === 'bootc')
    throw invalidOption("--profile bootc labels by the tree's own policy, so it takes no --file-contexts");
  if (profile === 'ostree') checkForOstree(options);
  if (isLikeComposefsRs(options) && options.symlinkedParents)
    throw invalidOption(
      'composefs-rs refuses an entry under a symlink, so --profile takes no --symlinked-parents',
    );
}
