// Reads the code in a .pyc file, which is in Python's format marshal. Its only description is Python/marshal.c.
import { createHash } from 'node:crypto';
import { upsert } from '../../../base/lists.js';
import { hashOf } from '../cover.js';
import { expect, textAt } from '../format.js';
import { checkCount, MAX_ITEMS, MAX_NAME } from '../look.js';

const MAX_DEPTH = 500;
/** The bit of a type that lets later references name the object. */
const IS_REFERRED_TO = 0x80;
/** The types whose data has a fixed length: singletons, integers and floats. */
const FIXED: Record<string, number> = { N: 0, F: 0, T: 0, S: 0, '.': 0, i: 4, I: 8, g: 8, y: 16 };

/** A code object's fields: `i` is an integer, `o` an object, and `f` the file's name. */
const codeFields = (magic: number): string =>
  magic >= 3450 ? 'iiiiiooooofooioo' : magic >= 3410 ? 'iiiiiioooooofoio' : 'iiiiioooooofoio';

export interface Code {
  /** The same for code that Python loads as the same objects, but for the names of its files. */
  meaning: string;
  files: string[];
  /** The same for the same bytes, but for those names. */
  spelling: string;
}

/** Each object is read as a short text that stands for its value. */
class Reader {
  at = 0;
  /** The name of each file, as an object's value, with its number. */
  readonly files = new Map<string, number>();
  readonly spelling = createHash('sha256');
  /** Where the bytes start that `spelling` has not had yet. */
  unspelled = 0;
  private readonly referred: (string | undefined)[] = [];
  /** The values of the long strings that may be the names of files, by their hashes. */
  private readonly strings = new Map<string, string>();
  private objects = 0;

  constructor(
    private readonly data: Buffer,
    private readonly magic: number,
  ) {}

  object(depth: number): string {
    expect(depth < MAX_DEPTH);
    const byte = this.data.readUInt8(this.at++);
    const type = String.fromCharCode(byte & ~IS_REFERRED_TO);
    // Python gives no number to a singleton or a reference, whatever its bit says.
    expect(!(byte & IS_REFERRED_TO) || (type !== 'r' && FIXED[type] !== 0));
    const slot = byte & IS_REFERRED_TO ? this.referred.push(undefined) - 1 : undefined;
    const value = this.value(type, depth + 1);
    // References could make a small file stand for a huge value, so a long one is replaced by its hash.
    const short = value.length > 64 ? `#${hashOf(value)}` : value;
    if (short !== value && value[0] === 'u' && value.length <= MAX_NAME) this.strings.set(short, value);
    if (slot !== undefined) this.referred[slot] = short;
    return short;
  }

  private bytes(length: number): string {
    expect(this.at + length <= this.data.length);
    return textAt(this.data, (this.at += length) - length, length);
  }

  private count(size: 1 | 4): number {
    return this.data.readUIntLE((this.at += size) - size, size);
  }

  private items(count: number, depth: number): string[] {
    expect(count <= this.data.length - this.at);
    checkCount((this.objects += count), MAX_ITEMS, 'objects');
    return Array.from({ length: count }, () => this.object(depth)).map((item) => `${item.length}:${item}`);
  }

  private fileName(depth: number): string {
    this.spelling.update(this.data.subarray(this.unspelled, this.at));
    const short = this.object(depth);
    const name = this.strings.get(short) ?? short;
    expect(name[0] === 'u');
    this.unspelled = this.at;
    return `${upsert(this.files, name, () => this.files.size)};`;
  }

  private value(type: string, depth: number): string {
    if (type in FIXED) return type + this.bytes(FIXED[type]!);
    if (type === 's') return `s${this.bytes(this.count(4))}`;
    if ('ut'.includes(type)) return `u${this.bytes(this.count(4))}`;
    if ('aAzZ'.includes(type)) {
      const text = this.bytes(this.count('zZ'.includes(type) ? 1 : 4));
      expect(!/[\x80-\xff]/.test(text));
      return `u${text}`;
    }
    if (type === 'l') return `l${this.bytes(4 + 2 * Math.abs(this.data.readInt32LE(this.at)))}`;
    if ('()'.includes(type)) return `(${this.items(this.count(type === ')' ? 1 : 4), depth).join('')}`;
    if (type === '>') return `>${this.items(this.count(4), depth).sort().join('')}`;
    if (type === ':') return `:${this.items(3, depth).join('')}`;
    if (type === 'r') {
      const value = this.referred[this.count(4)];
      expect(value !== undefined);
      return value;
    }
    expect(type === 'c');
    const field = (kind: string): string =>
      kind === 'i' ? this.bytes(4) : kind === 'f' ? this.fileName(depth) : this.items(1, depth)[0]!;
    return `c${Array.from(codeFields(this.magic), field).join('')}`;
  }
}

/** `magic` is the number with which the file starts, and tells Python's version. */
export function readCode(data: Buffer, magic: number): Code {
  const reader = new Reader(data, magic);
  const meaning = reader.object(0);
  expect(reader.at === data.length);
  const spelling = reader.spelling.update(data.subarray(reader.unspelled)).digest('hex');
  return { meaning, files: Array.from(reader.files.keys(), (name) => name.slice(1)), spelling };
}
