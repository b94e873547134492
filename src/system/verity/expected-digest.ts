// Parses a digest as a user gives it.
import { algorithmOf, isHexDigest, type HashAlgorithm } from '../../base/algorithms.js';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';

/** Gives lower-case hex for bare hex, `sha256:HEX`, or the kernel argument with or without its name, in either case. */
export function parseDigest(text: string, hash?: HashAlgorithm): string {
  const form = /^(?:(?:composefs\.digest=\??)?v[12]-(sha\d+)-12:|composefs=\??|(sha\d+):)?(.*)$/s;
  const [, inArgument, named = inArgument, digest = ''] = form.exec(text.trim().toLowerCase())!;
  const refuse = (reason: string): never => {
    throw invalidOption(`"${showText(text)}" is not a digest: ${reason}`);
  };
  if (!isHexDigest(digest)) refuse('give 64 or 128 hex digits, bare or as sha256:HEX or v1-sha256-12:HEX');
  for (const wanted of [named, hash]) {
    if (wanted && wanted !== algorithmOf(digest)) refuse(`${digest.length} hex digits do not fit ${wanted}`);
  }
  return digest;
}
