// The `[...]` of a policy's pattern.
import {
  complement,
  DIGITS,
  includes,
  POSIX_CLASSES,
  rangesOf,
  WORD,
  type Ranges,
} from '../../../base/regex/pattern.js';

/** Whose rules a pattern is read by: those of Rust's `regex` crate, or of PCRE2. */
export type Dialect = 'rust' | 'pcre';

/** Rust's `regex` crate rejects the pattern, so composefs-rs would give it to PCRE2. */
export class NeedsPcre extends Error {}

/** A pattern is not valid, or uses what we do not know. The message completes "the pattern has". */
export class BadPattern extends Error {}

/** A pattern's bytes, and how far they have been read. */
export class PatternReader {
  at = 0;

  constructor(
    readonly text: string,
    readonly dialect: Dialect,
  ) {}

  get next(): string | undefined {
    return this.text[this.at];
  }

  take(text: string): boolean {
    const isThere = this.text.startsWith(text, this.at);
    if (isThere) this.at += text.length;
    return isThere;
  }

  /** Takes what `pattern` matches here. It must be sticky. */
  match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text);
    if (found) this.at = pattern.lastIndex;
    return found;
  }

  needPcre(): void {
    if (this.dialect === 'rust') throw new NeedsPcre();
  }
}

const NAMED: Record<string, Ranges> = { d: DIGITS, w: WORD, s: rangesOf('\t\r  ') };
const CONTROLS: Record<string, number> = { a: 7, t: 9, n: 10, f: 12, r: 13 };

/** Reads what follows a backslash: one byte, or a class of them. */
export function readEscape(reader: PatternReader): number | Ranges {
  const hex = reader.match(/x(?:([\da-fA-F]{2})|\{([0-7]?[\da-fA-F])\})/y);
  if (hex) return parseInt(hex[1] ?? hex[2]!, 16);
  const letter = reader.text[reader.at++];
  if (letter === undefined) throw new BadPattern('a backslash at its end');
  const named = NAMED[letter.toLowerCase()];
  if (named) return letter in NAMED ? named : complement(named);
  if (letter in CONTROLS) return CONTROLS[letter]!;
  // To Rust, `\<` and `\>` are the ends of a word.
  if (/[\da-zA-Z\x80-\xff]/.test(letter) || (reader.dialect === 'rust' && '<>'.includes(letter)))
    throw new BadPattern(`the escape \\${letter}, which we do not read`);
  return letter.charCodeAt(0);
}

const bytesWhere = (test: (code: number) => boolean): Ranges =>
  Array.from({ length: 256 }, (_, code) => (test(code) ? [code, code] : [])).flat();

export const withBothCases = (ranges: Ranges): Ranges =>
  bytesWhere(
    (code) =>
      includes(ranges, code) || (/[a-z]/i.test(String.fromCharCode(code)) && includes(ranges, code ^ 32)),
  );

function readMember(reader: PatternReader, ignoresCase: boolean): number | Ranges {
  const [, negated, name] = reader.match(/\[:(\^?)([a-z]+):\]/y) ?? [];
  if (name) {
    const pairs = POSIX_CLASSES.get(name) ?? { word: '09AZ__az', ascii: '\0\x7f' }[name];
    if (pairs === undefined || (negated && ignoresCase))
      throw new BadPattern(`the class [:${negated}${name}:], which we do not read`);
    return negated ? complement(rangesOf(pairs)) : rangesOf(pairs);
  }
  if (reader.dialect === 'rust' && reader.take('[')) return readClass(reader, ignoresCase);
  if (reader.take('\\')) return readEscape(reader);
  // In Rust, an unclosed class may be one in which PCRE2 sees a plain `[`.
  if (reader.next === undefined || reader.next >= '\x80') reader.needPcre();
  if (reader.next === undefined) throw new BadPattern('a "[" that is not closed');
  return reader.text.charCodeAt(reader.at++);
}

const OPERATORS: Record<string, (a: boolean, b: boolean) => boolean> = {
  '&&': (a, b) => a && b,
  '--': (a, b) => a && !b,
  '~~': (a, b) => a !== b,
};

function readUnion(reader: PatternReader, ignoresCase: boolean, isFirst: boolean): Ranges {
  const ranges: number[] = [];
  const isAtOperator = (): boolean =>
    reader.dialect === 'rust' && reader.text.slice(reader.at, reader.at + 2) in OPERATORS;
  // At the very start, a `]` and any dashes stand for themselves.
  if (isFirst && reader.dialect === 'rust' && reader.match(/\]|-+/y))
    ranges.push(...rangesOf(reader.text[reader.at - 1]!.repeat(2)));
  for (
    let mayClose = !isFirst || reader.dialect === 'rust';
    !(mayClose && reader.next === ']') && !isAtOperator();
    mayClose = true
  ) {
    const first = readMember(reader, ignoresCase);
    const isRange =
      reader.next === '-' && reader.text[reader.at + 1] !== ']' && !isAtOperator() && reader.take('-');
    const last = isRange ? readMember(reader, ignoresCase) : first;
    if (!isRange && typeof first !== 'number') ranges.push(...first);
    else if (typeof first === 'number' && typeof last === 'number' && first <= last) ranges.push(first, last);
    else throw new BadPattern('a range that is not valid');
  }
  return ignoresCase ? withBothCases(ranges) : ranges;
}

/** Reads a class, from after its `[` to past its `]`. */
export function readClass(reader: PatternReader, ignoresCase: boolean): Ranges {
  const isNegated = reader.take('^');
  let ranges = readUnion(reader, ignoresCase, true);
  while (!reader.take(']')) {
    const [left, combine] = [ranges, OPERATORS[reader.match(/../y)![0]]!];
    const right = readUnion(reader, ignoresCase, false);
    ranges = bytesWhere((code) => combine(includes(left, code), includes(right, code)));
  }
  return isNegated ? complement(ranges) : ranges;
}
