// The kernel's command line in a UKI: the arguments of kargs.d, the digest, and then the user's.
import * as v from 'valibot';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkShape } from '../../base/json.js';
import { decodeSavedText } from '../../base/text.js';
import { parseToml } from '../../base/toml.js';
import { wordsOf } from '../profiles/boot/kernel-argument.js';
import type { Part } from './parts.js';

/** Linux on x86 and arm64 cuts a longer line short. */
const MAX_LINE = 2047;
const MAX_KARGS_FILE = 1 << 20;

const KargsFile = v.strictObject({
  kargs: v.array(v.string()),
  'match-architectures': v.optional(v.array(v.string())),
});

/** The arguments that give whoever is at the console a root shell. */
const OPENS_SHELL =
  /^(rd\.break|break|(rd\.)?systemd\.debug[-_]shell|rd\.shell|(rd)?init=\S*\/(ba|da|a)?sh)(=(?!(0|no|off|false)$)|$)/;

const refuse = (fault: string): never => {
  throw new ComposefsError('INVALID_CONFIG', fault);
};

export function argumentsIn(texts: readonly string[]): string[] {
  const words = wordsOf(texts.join(' '));
  for (const word of words) {
    const shown = showText(word.slice(0, 200));
    if (/(^"?|\s)composefs(\.digest)?(=|$)/.test(word))
      refuse(`leave out ${shown}, because sealing adds the digest`);
    if (/^cfs\.transient(?!=(etc|var|etc,var|var,etc)?$)/.test(word))
      refuse(`the hook would refuse ${shown}: cfs.transient= takes etc, var or etc,var`);
    if (word.split('"').length % 2 === 0)
      refuse(`the quote in ${shown} is not closed, and would swallow what follows`);
    if (/[\p{Cc}\ufffd]/u.test(word)) refuse(`${shown} has a control character, or is not UTF-8`);
  }
  return words;
}

/** The arguments before and after the digest. */
export interface Arguments {
  before: string[];
  after: string[];
  /** Those that kargs.d repeats. Only the first of each counts. */
  repeated: string[];
}

/** As bootc reads kargs.d, an argument that is there already is not added again. */
export function readArguments(
  files: readonly Part[],
  architecture: string,
  extra: readonly string[],
): Arguments {
  const ofFile = (data: Buffer): string[] => {
    if (data.length > MAX_KARGS_FILE) refuse('it is larger than the limit of 1 MiB');
    const document = parseToml(decodeSavedText(data, 'INVALID_CONFIG').toString());
    const { kargs, 'match-architectures': only } = checkShape(KargsFile, document, 'INVALID_CONFIG');
    return only?.includes(architecture) === false ? [] : argumentsIn(kargs);
  };
  const [before, repeated] = [new Set<string>(), new Set<string>()];
  for (const word of files.flatMap(({ name, data }) => withinFile(name, () => ofFile(data))))
    (before.has(word) ? repeated : before).add(word);
  return {
    before: [...before],
    after: withinFile('--karg', () => argumentsIn(extra)),
    repeated: [...repeated],
  };
}

export function commandLineOf({ before, after }: Arguments, ofDigest: readonly string[]): string {
  const line = [...before, ...ofDigest, ...after].join(' ');
  const length = Buffer.byteLength(line);
  if (length > MAX_LINE)
    refuse(
      `the kernel's command line would have ${length} bytes, and Linux takes ${MAX_LINE}; leave some arguments out`,
    );
  return line;
}

export const doubtsOfShells = (words: readonly string[]): string[] =>
  words
    .filter((word) => OPENS_SHELL.test(word))
    .map((word) => `the kernel argument ${showText(word)} gives a root shell to whoever is at the console`);

/** `old` is the command line of the UKI that the new one replaces. */
export function* doubtsOfArguments({ before, after, repeated }: Arguments, old: string): Generator<string> {
  const words = [...before, ...after];
  yield* doubtsOfShells(words);
  // A repeat with a value can matter, as with console= and hugepages=.
  for (const word of repeated.filter((one) => one.includes('=')).slice(0, 3))
    yield `kargs.d repeats ${showText(word)}, and as in bootc only the first counts; --karg keeps repeats`;
  const lost = wordsOf(old).filter((word) => !/^composefs[.=]/.test(word) && !words.includes(word));
  if (lost.length > 0)
    yield `the old UKI had kernel arguments that the new one lacks: ${showText(lost.join(' ').slice(0, 300))}; --karg adds one`;
}
