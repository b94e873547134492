// What a profile implies for the other options.
import { isLikeComposefsRs, type ImageOptions } from '../../formats/options/image-options.js';

/** Whether the tree is reshaped as composefs-rs does for a container image. */
export const isForContainers = ({ profile }: ImageOptions): boolean =>
  profile === 'container' || profile === 'bootc';

/** Fills in a profile's hash: composefs-rs and bootc use SHA-512 unless told otherwise. */
export const withProfileDefaults = (options: ImageOptions): ImageOptions =>
  isLikeComposefsRs(options) ? { ...options, hash: options.hash ?? 'sha512' } : options;
