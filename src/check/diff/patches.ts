// Gives each changed text file its unified diff, within limits on time and memory.
import { toBytes, type Bytes } from '../../base/bytes.js';
import { ComposefsError } from '../../base/errors.js';
import { grouped, show, showText, typedPath } from '../../base/escape.js';
import { mapped, type Steps } from '../../base/steps.js';
import type { Lack } from '../../build/sources/data.js';
import type { Reading } from '../../build/sources/reading.js';
import { REGULAR, typeOf } from '../../formats/tree/metadata.js';
import { Row, rowAt } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { WHY_NOT_SHOWN } from './private.js';
import type { Change, NoPatch } from './types.js';
import { unifiedDiff } from './unified.js';

const MAX_FILE_MIB = 4;
const MAX_LINES = 200_000;
/** The time to compare two files can grow with the square of their length. */
const MAX_FILE_SECONDS = 1;
const MAX_TOTAL_SECONDS = 20;
const MAX_TOTAL_MIB = 32;
/** The most data that is taken from an archive, which must give it all in one reading. */
export const MAX_ARCHIVED_MIB = 1024;

/** A change of content, with the file on each side that has a regular one. */
export interface ChangedFile {
  change: Change;
  before: Row | undefined;
  after: Row | undefined;
}

function fileAt(tree: SortedTree, path: Bytes): Row | undefined {
  const row = rowAt(tree, path);
  const entry = row === undefined ? undefined : new Row(tree.table, row, path);
  return entry && typeOf(entry) === REGULAR ? entry : undefined;
}

/** The changes in which a regular file comes, goes, or gets other content. */
export function* changedFiles(changes: Change[], a: SortedTree, b: SortedTree): Steps<ChangedFile[]> {
  const ofContent = changes.filter(
    ({ kind, fields }) =>
      kind !== 'changed' || fields.some(({ field }) => field === 'content' || field === 'type'),
  );
  const all = yield* mapped(ofContent, (change) => {
    const path = typedPath(change.path);
    return { change, before: fileAt(a, path), after: fileAt(b, path) };
  });
  return all.filter(({ before, after }) => before ?? after);
}

export const isSmallEnough = ({ before, after }: ChangedFile): boolean =>
  Math.max(before?.size ?? 0, after?.size ?? 0) <= MAX_FILE_MIB << 20;

function hasTooManyLines(text: Bytes): boolean {
  let lines = 0;
  for (let at = 0; lines <= MAX_LINES && (at = text.indexOf('\n', at) + 1) > 0;) lines++;
  return lines > MAX_LINES;
}

/** A file's data, or why that cannot be had. */
export function dataOf(file: Row, { source, content, data }: Reading): Buffer | string {
  const [name, lack] = [showText(source.name), data.lackOf(file)];
  if (file.isExternal && file.digest === undefined) return `${name} has no digest for it`;
  const reasons: Record<Lack, string> = {
    'not-held': `${name} is ${content.traits.noun}, without the data`,
    passed: `${name} can be read only once`,
    'over-limit': `it is not among the ${MAX_ARCHIVED_MIB} MiB that are taken from ${name}`,
  };
  try {
    return lack ? `${reasons[lack]}; name a store with --store` : data.bytesOf(file);
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    return error.message;
  }
}

/** One side's text, or why it has none. Null if the side lacks the file. */
function textOf(data: Buffer | string | undefined): Bytes | NoPatch | null {
  if (data === undefined) return null;
  if (typeof data === 'string') return { reason: 'no-data', message: data };
  if (data.includes(0)) return { reason: 'binary', message: 'it is binary' };
  const text = toBytes(data);
  return hasTooManyLines(text)
    ? { reason: 'too-large', message: `it has more than ${grouped(MAX_LINES)} lines` }
    : text;
}

type Read = () => Buffer | string | undefined;

const isNoPatch = (value: Bytes | NoPatch | null): value is NoPatch =>
  typeof value === 'object' && value !== null;

/** Makes the patches of one diff, and keeps count of what they have cost together. */
export class PatchMaker {
  private millisecondsLeft = MAX_TOTAL_SECONDS * 1000;
  private charactersLeft = MAX_TOTAL_MIB << 20;

  constructor(
    private readonly a: Reading,
    private readonly b: Reading,
  ) {}

  /** Sets the change's `patch`, or else its `noPatch`. The data of both sides must have been gathered. */
  addTo({ change, before, after }: ChangedFile): void {
    const size = Math.max(before?.size ?? 0, after?.size ?? 0);
    if (change.private && size > 0) {
      change.noPatch = { reason: 'private', message: WHY_NOT_SHOWN };
      return;
    }
    const read = [() => before && dataOf(before, this.a), () => after && dataOf(after, this.b)] as const;
    Object.assign(change, this.fieldsOf(this.patchOf((after ?? before)!.path, size, read)));
  }

  /** The same for a text inside a file. */
  ofTexts(path: Bytes, before: Buffer, after: Buffer): Pick<Change, 'patch' | 'noPatch'> {
    return this.fieldsOf(
      this.patchOf(path, Math.max(before.length, after.length), [() => before, () => after]),
    );
  }

  private fieldsOf(result: Bytes | NoPatch): Pick<Change, 'patch' | 'noPatch'> {
    if (isNoPatch(result)) return { noPatch: result };
    const patch = result.replace(/[^\n\t]+/g, show);
    this.charactersLeft -= patch.length;
    return { patch };
  }

  private patchOf(path: Bytes, size: number, read: readonly [Read, Read]): Bytes | NoPatch {
    if (size === 0) return { reason: 'empty', message: 'it is empty' };
    if (size > MAX_FILE_MIB << 20)
      return { reason: 'too-large', message: `it is larger than ${MAX_FILE_MIB} MiB` };
    if (this.charactersLeft <= 0)
      return { reason: 'too-large', message: `the patches before it fill the limit of ${MAX_TOTAL_MIB} MiB` };
    if (this.millisecondsLeft <= 0)
      return {
        reason: 'too-slow',
        message: `the patches before it took the limit of ${MAX_TOTAL_SECONDS} s`,
      };
    const before = textOf(read[0]());
    if (isNoPatch(before)) return before;
    const after = textOf(read[1]());
    if (isNoPatch(after)) return after;

    const start = performance.now();
    const patch = unifiedDiff(path, before, after, MAX_FILE_SECONDS * 1000);
    this.millisecondsLeft -= performance.now() - start;
    return patch ?? { reason: 'too-slow', message: `its lines take over ${MAX_FILE_SECONDS} s to compare` };
  }
}
