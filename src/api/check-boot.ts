// The public function `checkBoot`.
import { invalidOption } from '../base/errors.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { compareWithBoot, type CheckBootResult } from '../check/boot/compare.js';
import { profileOf } from '../formats/options/profiles.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, TEXT } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface CheckBootOptions extends SourceOptions {
  /** A unified kernel image, or a boot loader entry. */
  uki?: string | undefined;
  /** Check the source against its own UKIs, and those by the rules of bootc. */
  sealed?: boolean | undefined;
  /** Each UKI must be signed for Secure Boot under a certificate in this file. */
  cert?: string | undefined;
}

const checkCall = argumentChecker<CheckBootOptions>('checkBoot', [SOURCE], {
  ...SOURCE_OPTIONS,
  uki: TEXT,
  sealed: FLAG,
  cert: TEXT,
});

/**
 * Checks a source against the digest on a kernel's command line. The profile is `bootc` unless another is given. A
 * source that is an image is checked as it is.
 */
export async function checkBoot(source: Input, options: CheckBootOptions): Promise<CheckBootResult> {
  options = checkCall(source, options);
  const { uki, sealed, cert } = options;
  if (uki === undefined && !sealed) throw invalidOption('either --uki or --sealed is needed');
  const request = requestOf(options);
  if (profileOf(request.image).sealsCommits)
    throw invalidOption(
      'with ostree, the digest is in a commit and not in a UKI; check ostree:REPO:REF with --sealed',
    );
  request.image.profile ??= 'bootc';
  const signatureFault =
    cert === undefined
      ? undefined
      : await (await import('../formats/signature/authenticode.js')).signatureCheckBy(cert, request.run);
  return compareWithBoot(resolveSource(source), { uki, sealed, signatureFault }, request);
}
