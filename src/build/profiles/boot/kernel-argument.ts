// The digest on a kernel's command line.
import { algorithmOf, isHexDigest } from '../../../base/algorithms.js';
import { ComposefsError } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { profileOf, type ProfileName } from '../../../formats/options/profiles.js';

/** The argument that boots an image. Most of bootc knows only the short spelling, which cfsctl keeps for format 2. */
export function kernelArgument(
  digest: string,
  formatVersion: number,
  { profile, allowMissingVerity }: { profile?: ProfileName; allowMissingVerity?: boolean },
): string {
  const mark = allowMissingVerity ? '?' : '';
  return profileOf({ profile }).isForBootc || formatVersion === 2
    ? `composefs=${mark}${digest}`
    : `composefs.digest=${mark}v1-${algorithmOf(digest)}-12:${digest}`;
}

export interface BootArgument {
  /** The argument as it stands on the command line. */
  argument: string;
  digest: string;
  /** The image's format version, which only `v2-` tells. */
  formatVersion?: number;
}

export const isVerityOptional = (argument: string): boolean => /^[^=]*=\?/.test(argument);

/** A command line's arguments. White space inside double quotes does not end one. */
export const wordsOf = (commandLine: string): string[] =>
  commandLine.match(/(?:[^ \t-\r"]|"[^"]*"?)+/g) ?? [];

/** The composefs argument that a reader with that hash takes, or else the first. */
export function findArgument(commandLine: string, hash: string): BootArgument {
  const words = wordsOf(commandLine);
  const parse = (argument: string): BootArgument => {
    const [, version, named, digest = ''] =
      /^composefs(?:\.digest=\??v([12])-(sha\d+)-12:|=\??)(.*)$/s.exec(argument) ?? [];
    if (!isHexDigest(digest) || (named && named !== algorithmOf(digest))) {
      const note = argument.includes('\0') ? '; it ends in a NUL, which composefs-rs does not strip' : '';
      throw new ComposefsError(
        'INVALID_CONFIG',
        `the argument "${showText(argument.slice(0, 300))}" is malformed${note}`,
      );
    }
    return { argument, digest: digest.toLowerCase(), formatVersion: version === '2' ? 2 : undefined };
  };
  const long = words.filter((word) => word.startsWith('composefs.digest='));
  const chosen =
    long.find((word) => algorithmOf(parse(word).digest) === hash) ??
    words.find((word) => word.startsWith('composefs=')) ??
    long[0];
  if (chosen === undefined)
    throw new ComposefsError('NOT_FOUND', 'its command line has no composefs= or composefs.digest=');
  return parse(chosen);
}
