import { invalidOption } from '../../base/errors.js';
import type { SourceOptions } from '../../sources/options.js';
import type { Source } from '../../sources/read-source.js';
import { digestOf, prepare, treeInImage, type Prepared } from '../prepare.js';
import { compare, ignoredFields } from './compare.js';
import type { ComparedSide, DiffResult } from './types.js';

export interface DiffOptions extends SourceOptions {
  /** Fields to leave out. `xattr:NAME` leaves out one xattr. */
  ignore?: readonly string[];
}

export function sideOf(prepared: Prepared): ComparedSide {
  const { kind, hash, formatVersion } = prepared;
  return { kind, hash, formatVersion, digest: digestOf(prepared), table: treeInImage(prepared).table };
}

/** What differs between the images of two sources. The options apply to both. */
export async function diff(a: Source, b: Source, options: DiffOptions = {}): Promise<DiffResult> {
  ignoredFields(options.ignore);
  if (a === '-' && b === '-') throw invalidOption('only one source can be standard input');
  return compare(sideOf(await prepare(a, options)), sideOf(await prepare(b, options)), options);
}
