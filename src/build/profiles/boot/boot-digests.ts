// The digests that a UKI or a boot loader entry can boot: one for each of its profiles.
import { ComposefsError } from '../../../base/errors.js';
import { bootChoicesOf, type BootChoice } from './command-line.js';
import { findArgument, type BootArgument } from './kernel-argument.js';

export type BootDigest = BootArgument & Pick<BootChoice, 'profile'>;

export const nameOfProfile = ({ number, id }: NonNullable<BootChoice['profile']>): string =>
  `profile @${number}${id === null ? '' : ` (${id})`}`;

function argumentOf({ commandLine }: BootChoice, hash: string): BootArgument {
  if (commandLine !== undefined) return findArgument(commandLine, hash);
  throw new ComposefsError(
    'NOT_FOUND',
    'it has no .cmdline section, so it is no UKI, or leaves its command line to the boot loader',
  );
}

/**
 * The digest of each way to boot. The default must name one; another may not, as for rescue, and goes to
 * `onUnsealed`.
 */
export function bootDigestsOf(
  data: Buffer,
  hash: string,
  onUnsealed: (message: string) => void,
): BootDigest[] {
  return bootChoicesOf(data).flatMap((choice) => {
    const { profile } = choice;
    try {
      return [{ ...argumentOf(choice, hash), profile }];
    } catch (error) {
      if (!profile || !(error instanceof ComposefsError)) throw error;
      if (error.code !== 'NOT_FOUND' || profile.number === 0)
        throw new ComposefsError(error.code, `${nameOfProfile(profile)}: ${error.message}`, error.details);
      onUnsealed(`${nameOfProfile(profile)} names no composefs digest, so it is not checked`);
      return [];
    }
  });
}
