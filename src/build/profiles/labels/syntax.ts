// A policy's patterns, in the dialects of Rust's `regex` crate and of PCRE2, on bytes. What we do not know is refused.
import {
  ANY,
  choice,
  complement,
  literal,
  sequence,
  type Pattern,
  type Place,
} from '../../../base/regex/pattern.js';
import {
  BadPattern,
  NeedsPcre,
  readClass,
  PatternReader,
  readEscape,
  withBothCases,
  type Dialect,
} from './byte-class.js';

const NEWLINE = 10;
const MAX_NESTING = 200;
const MAX_COUNT = 65535;

const place = (where: Place): Pattern => ({ kind: 'place', place: where });

/** PCRE2's `$`, where it is the last thing in a pattern. */
export const END_OF_LINE: Pattern = sequence([
  { kind: 'repeat', item: literal(NEWLINE), min: 0, max: 1 },
  place('end'),
]);

class Parser {
  private groups = 0;
  private mostReferred = 0;
  private flags: { i: boolean; s: boolean };

  constructor(
    private readonly reader: PatternReader,
    dotsAll: boolean,
  ) {
    this.flags = { i: false, s: dotsAll };
  }

  all(): Pattern[] {
    const choices = this.choices(0);
    if (this.reader.next !== undefined) throw new BadPattern('a ")" too many');
    if (this.mostReferred > this.groups) throw new BadPattern('a reference to a group that is not there');
    return choices;
  }

  private choices(depth: number): Pattern[] {
    const { reader } = this;
    if (depth > MAX_NESTING) throw new BadPattern(`more than ${MAX_NESTING} groups inside each other`);
    const choices = [];
    do {
      const items = [];
      while (reader.next !== undefined && reader.next !== '|' && reader.next !== ')')
        items.push(this.repeated(this.atom(depth)));
      choices.push(sequence(items));
    } while (reader.take('|'));
    return choices;
  }

  private repeated(atom: Pattern): Pattern {
    const { reader } = this;
    for (let item = atom, count = 0; ; count++) {
      const [sign, least, comma, most] = reader.match(/[*+?]|\{(\d+)(,?)(\d*)\}/y) ?? [];
      if (sign === undefined) return item;
      const min = least ? Number(least) : Number(sign === '+');
      const max = sign === '?' ? 1 : most ? Number(most) : least && !comma ? min : Infinity;
      const mayRepeat = atom.kind !== 'place' && count < (reader.dialect === 'rust' ? MAX_NESTING : 1);
      if (!mayRepeat || min > Math.min(max, MAX_COUNT)) throw new BadPattern('a repeat that is not valid');
      item = { kind: 'repeat', item, min, max, isLazy: reader.take('?') };
      if (reader.dialect === 'pcre' && !item.isLazy && reader.take('+')) item = { kind: 'atomic', item };
    }
  }

  private atom(depth: number): Pattern {
    const { reader, flags } = this;
    // To Rust, a letter of several bytes is one thing to repeat.
    const wide = reader.dialect === 'rust' && reader.match(/[\xc0-\xff][\x80-\xbf]+/y);
    if (wide) return sequence(Array.from(wide[0], (byte) => literal(byte.charCodeAt(0))));
    const letter = reader.text[reader.at++]!;
    if (letter === '.') return flags.s ? ANY : { kind: 'set', ranges: complement([NEWLINE, NEWLINE]) };
    if (letter === '(') return this.group(depth);
    if (letter === '[') return { kind: 'set', ranges: readClass(reader, flags.i) };
    if (letter === '\\') return this.escape();
    if (letter === '^') return place('start');
    if (letter === '$')
      return reader.dialect === 'rust'
        ? place('end')
        : { kind: 'look', item: END_OF_LINE, isBehind: false, isNegated: false };
    if ('*+?'.includes(letter) || (letter === '{' && /[\d,]/.test(reader.next ?? '')))
      throw new BadPattern('a repeat that is not valid');
    if (letter === '{') reader.needPcre();
    return this.byte(letter.charCodeAt(0));
  }

  private byte(code: number): Pattern {
    return this.flags.i ? { kind: 'set', ranges: withBothCases([code, code]) } : literal(code);
  }

  private escape(): Pattern {
    const { reader } = this;
    const [letter] = reader.match(/[AzB]|b(?!\{)|[1-9](?!\d)/y) ?? [];
    const where = ({ A: 'start', z: 'end', b: 'boundary', B: 'no-boundary' } as Record<string, Place>)[
      letter ?? ''
    ];
    if (where) return place(where);
    if (letter) {
      reader.needPcre();
      if (this.flags.i) throw new BadPattern('a reference that ignores case, which we do not read');
      this.mostReferred = Math.max(this.mostReferred, Number(letter));
      return { kind: 'reference', number: Number(letter), failsIfUnset: true };
    }
    const escaped = readEscape(reader);
    return typeof escaped === 'number' ? this.byte(escaped) : { kind: 'set', ranges: escaped };
  }

  private group(depth: number): Pattern {
    const { reader, flags: outer } = this;
    const [, on, off = '', end] = reader.match(/\?([is]*)(?:-([is]+))?([:)])/y) ?? [];
    const [, special] = (on === undefined && reader.match(/\?(<?[=!]|>)/y)) || [];
    const captures = on === undefined && !special;
    if (captures && !reader.match(/\?P?<[a-zA-Z_]\w*>/y) && /[?*]/.test(reader.next ?? ''))
      throw new BadPattern('a kind of group that we do not read');
    if (special) reader.needPcre();
    const has = (flag: 'i' | 's'): boolean =>
      (outer[flag] || on?.includes(flag) === true) && !off.includes(flag);
    this.flags = { i: has('i'), s: has('s') };
    // Flags by themselves hold to the end of the group that they stand in.
    if (end === ')') return /[*+?{]/.test(reader.next ?? '') ? place('start') : sequence([]);

    const number = captures ? ++this.groups : 0;
    const item = choice(this.choices(depth + 1));
    if (!reader.take(')')) throw new BadPattern('a "(" that is not closed');
    this.flags = outer;
    if (special === '>') return { kind: 'atomic', item };
    if (special)
      return { kind: 'look', item, isBehind: special.startsWith('<'), isNegated: special.endsWith('!') };
    return captures ? { kind: 'group', item, number } : sequence([item, sequence([])]);
  }
}

/** The choices at the top of the pattern. */
export const parse = (source: string, dialect: Dialect, dotsAll: boolean): Pattern[] =>
  new Parser(new PatternReader(source, dialect), dotsAll).all();

/** Parses as composefs-rs does: in Rust's dialect, and in PCRE2's what that rejects. */
export function parseEither(source: string): Pattern[] {
  try {
    return parse(source, 'rust', true);
  } catch (error) {
    if (!(error instanceof NeedsPcre)) throw error;
    return parse(source, 'pcre', false);
  }
}
