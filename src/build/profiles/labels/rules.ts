// The lines of a policy's files.
import { asBytes, type Bytes } from '../../../base/bytes.js';
import { ComposefsError } from '../../../base/errors.js';
import { quote, show } from '../../../base/escape.js';
import type { Pattern } from '../../../base/regex/pattern.js';
import {
  BLOCK_DEVICE,
  CHARACTER_DEVICE,
  DIRECTORY,
  FIFO,
  REGULAR,
  SOCKET,
  SYMLINK,
} from '../../../formats/tree/metadata.js';
import { BadPattern } from './byte-class.js';
import type { Rule } from './matcher.js';

export const TYPE_LETTERS: ReadonlyMap<number, string> = new Map([
  [REGULAR, '-'],
  [DIRECTORY, 'd'],
  [SYMLINK, 'l'],
  [CHARACTER_DEVICE, 'c'],
  [BLOCK_DEVICE, 'b'],
  [FIFO, 'p'],
  [SOCKET, 's'],
]);

/** One file of a policy. `name` is escaped, for messages. */
export interface PolicyFile {
  name: string;
  text: string;
}

export interface PolicyLine {
  fields: string[];
  file: string;
  number: number;
}

export function refuseLine({ file, number }: PolicyLine, fault: string): never {
  throw new ComposefsError('INVALID_CONFIG', `${file}, line ${number}: ${fault}`, { file, line: number });
}

/** The lines that are neither blank nor comments, split into fields. */
export function linesOf(files: readonly PolicyFile[], field: RegExp): PolicyLine[] {
  const lines: PolicyLine[] = [];
  for (const { name, text } of files) {
    text.split('\n').forEach((line, index) => {
      const fields = line.match(field);
      if (fields && !fields[0].startsWith('#')) lines.push({ fields, file: name, number: index + 1 });
    });
  }
  return lines;
}

/** A line of `file_contexts`: a pattern's source, perhaps a file type, and a label. See selabel_file(5). */
export interface Spec {
  line: PolicyLine;
  source: string;
  /** The letter of the file type. Undefined if the rule is for every type. */
  letter: string | undefined;
  /** The label to give. Undefined for `<<none>>`. */
  label: Bytes | undefined;
}

export function specOf(line: PolicyLine): Spec {
  const [source = '', second, third] = line.fields;
  if (second === undefined) refuseLine(line, 'the context is missing');
  if (third !== undefined && !/^-[-dlcbps]$/.test(second))
    refuseLine(line, `${quote(second)} is not a file type, such as -- or -d`);
  const context = third ?? second;
  return {
    line,
    source,
    letter: third && second[1],
    label: context === '<<none>>' ? undefined : asBytes(context),
  };
}

const BYTE = String.raw`(?:[\w/@:,=%~-]|\\[./+-])`;
const ATOM = String.raw`(?:${BYTE}|\.|\[\^?(?:a-z|A-Z|0-9|[\w/.](?!-))+\])[*+?]?`;
/** Most patterns are this plain: valid, alike in every dialect, and with no choice at the top. */
const PLAIN = new RegExp(String.raw`^(?:${ATOM}|\((?:${ATOM}|\|)*\)[*+?]?)*$`);
const PREFIX = new RegExp(`^(?:${BYTE}(?![*+?{]))*`);
const MAX_PLAIN = 1000;

/** The matcher's rule for a spec. `convert` gives the pattern for all of a text, from a source or the end of one. */
export function ruleOf({ line, source }: Spec, convert: (source: string) => Pattern): Rule {
  const giveUp = (text: string): never =>
    refuseLine(
      line,
      `the pattern ${quote(source)} takes more steps than the limit on ${show(text.slice(0, 200))}`,
    );
  const ruleAfter = (prefix: string, rest: () => Pattern): Rule => ({
    prefix: prefix.includes('\\') ? prefix.replaceAll('\\', '') : prefix,
    rest,
    giveUp,
  });
  if (source.length < MAX_PLAIN && PLAIN.test(source)) {
    const [prefix] = PREFIX.exec(source)!;
    return ruleAfter(prefix, () => convert(source.slice(prefix.length)));
  }
  try {
    const whole = convert(source);
    // What refers to the whole pattern, or may choose at its top, keeps its start.
    const isApart = !/\\\d/.test(source) && !hasTopChoice(source);
    const prefix = isApart ? PREFIX.exec(source)![0] : '';
    return ruleAfter(prefix, () => (prefix === '' ? whole : convert(source.slice(prefix.length))));
  } catch (error) {
    if (!(error instanceof BadPattern)) throw error;
    return refuseLine(line, `the pattern ${quote(source)} has ${show(error.message)}`);
  }
}

/** Whether the pattern has a `|` outside all groups. Where escapes or classes hide the nesting, any `|` counts. */
function hasTopChoice(source: string): boolean {
  if (/\\[()[\]\\]|\[[^\]]*[()[]|\[\^?\]/.test(source)) return source.includes('|');
  let depth = 0;
  for (const letter of source) {
    if (letter === '|' && depth === 0) return true;
    depth += letter === '(' ? 1 : letter === ')' ? -1 : 0;
  }
  return false;
}
