// Gives each changed text file its unified diff, within limits on time and memory.
import { components, toBytes, type Bytes } from '../../base/bytes.js';
import { grouped, show, typedPath } from '../../base/escape.js';
import { mapped, type Steps } from '../../base/steps.js';
import type { FilesAtHand } from '../../build/sources/at-hand.js';
import { REGULAR, typeOf } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { Change, NoPatch } from './types.js';
import { unifiedDiff } from './unified.js';

const MAX_FILE_MIB = 4;
const MAX_LINES = 200_000;
/** The time to compare two files can grow with the square of their length. */
const MAX_FILE_SECONDS = 1;
const MAX_TOTAL_SECONDS = 20;
const MAX_TOTAL_MIB = 32;

/** A change of content, with the file on each side that has a regular one. */
export interface ChangedFile {
  change: Change;
  before: Row | undefined;
  after: Row | undefined;
}

function fileAt(tree: SortedTree, path: Bytes): Row | undefined {
  let row: number | undefined = 0;
  for (const name of components(path)) if ((row = tree.find(row, name)) === undefined) return undefined;
  const entry = new Row(tree.table, row, path);
  return typeOf(entry) === REGULAR ? entry : undefined;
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

/** One side's text, or why it has none. Null if the side lacks the file. */
async function textOf(file: Row | undefined, files: FilesAtHand): Promise<Bytes | NoPatch | null> {
  if (!file) return null;
  const data = await files.read(file);
  if ('fault' in data) return { reason: 'no-data', message: data.fault };
  if (data.includes(0)) return { reason: 'binary', message: 'it is binary' };
  const text = toBytes(data);
  return hasTooManyLines(text)
    ? { reason: 'too-large', message: `it has more than ${grouped(MAX_LINES)} lines` }
    : text;
}

const isNoPatch = (value: Bytes | NoPatch | null): value is NoPatch =>
  typeof value === 'object' && value !== null;

/** Makes the patches of one diff, and keeps count of what they have cost together. */
export class PatchMaker {
  private millisecondsLeft = MAX_TOTAL_SECONDS * 1000;
  private charactersLeft = MAX_TOTAL_MIB << 20;

  constructor(
    private readonly a: FilesAtHand,
    private readonly b: FilesAtHand,
  ) {}

  /** Sets the change's `patch`, or else its `noPatch`. */
  async addTo(file: ChangedFile): Promise<void> {
    const patch = await this.patchOf(file);
    if (isNoPatch(patch)) file.change.noPatch = patch;
    else {
      file.change.patch = patch.replace(/[^\n\t]+/g, show);
      this.charactersLeft -= file.change.patch.length;
    }
  }

  private async patchOf(file: ChangedFile): Promise<Bytes | NoPatch> {
    if (!file.before?.size && !file.after?.size) return { reason: 'empty', message: 'it is empty' };
    if (!isSmallEnough(file))
      return { reason: 'too-large', message: `it is larger than ${MAX_FILE_MIB} MiB` };
    if (this.charactersLeft <= 0)
      return { reason: 'too-large', message: `the patches before it fill the limit of ${MAX_TOTAL_MIB} MiB` };
    if (this.millisecondsLeft <= 0)
      return {
        reason: 'too-slow',
        message: `the patches before it took the limit of ${MAX_TOTAL_SECONDS} s`,
      };
    const before = await textOf(file.before, this.a);
    if (isNoPatch(before)) return before;
    const after = await textOf(file.after, this.b);
    if (isNoPatch(after)) return after;

    const start = performance.now();
    const patch = unifiedDiff((file.after ?? file.before)!.path, before, after, MAX_FILE_SECONDS * 1000);
    this.millisecondsLeft -= performance.now() - start;
    return patch ?? { reason: 'too-slow', message: `its lines take over ${MAX_FILE_SECONDS} s to compare` };
  }
}
