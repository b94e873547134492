// The rules that hold between image options.
import { invalidOption } from '../../base/errors.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { profileOf } from '../../formats/options/profiles.js';
import { checkValues } from '../../formats/options/rules.js';
import { checkExclusions } from '../../formats/tree/exclusion.js';
import { xattrFilter } from '../../formats/tree/xattr-filter.js';

export function checkImageOptions(options: ImageOptions): void {
  const { useEpoch, timestamp, minVersion, maxVersion, formatVersion, profile } = options;
  checkValues(options);
  const rules = profileOf(options);
  xattrFilter(options);
  checkExclusions(options);
  if (useEpoch && timestamp) throw invalidOption('--use-epoch and --timestamp exclude each other');
  if ((minVersion ?? maxVersion) !== undefined && (formatVersion ?? profile) !== undefined)
    throw invalidOption(
      `--min-version and --max-version do not go with ${rules.isLikeComposefsRs ? '--profile; use --format-version' : profile ? `--profile ${profile}` : '--format-version'}`,
    );
  if (options.keepUserXattrs && !rules.isForContainers)
    throw invalidOption('--keep-user-xattrs needs --profile container or --profile bootc');
  if (options.composefsRs && !rules.isLikeComposefsRs)
    throw invalidOption(
      '--composefs-rs needs --profile composefs-rs, --profile container or --profile bootc',
    );
  const refusal = rules.refusal?.(options);
  if (refusal) throw invalidOption(refusal);
}
