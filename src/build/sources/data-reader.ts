// The checked data of many files, read and hashed on the engine's threads while the caller writes what came before.
import { ALGORITHMS, HASHES } from '../../base/algorithms.js';
import { asBytes, type Bytes } from '../../base/bytes.js';
import { sourceChanged } from '../../base/errors.js';
import { batches } from '../../base/lists.js';
import { Paths } from '../../base/paths.js';
import { Pool } from '../../base/pool.js';
import { inBackground, type RunOptions } from '../../base/run.js';
import { atOnce, drained } from '../../base/steps.js';
import { Tasks } from '../../base/tasks.js';
import { pathInStore } from '../../formats/tree/object-name.js';
import { Row } from '../../formats/tree/row.js';
import { EXTERNAL, type Table } from '../../formats/tree/table.js';
import { dataInPlace, fileData } from '../../store/reader.js';
import { engine } from '../../system/engine/current.js';
import { threadsOf } from '../../system/engine/engine.js';
import { Pieces } from '../../system/engine/pieces.js';
import { STAMP_SIZE } from '../../system/engine/stamp.js';
import type { Folder } from '../../system/files/folder.js';
import { pause } from '../../system/process/pace.js';
import { bufferForReads } from '../../system/streams/descriptors.js';
import { VerityHasher } from '../../system/verity/hasher.js';
import type { KeptFiles } from './kept-files.js';

const WINDOW = 4 << 20;
/** The most items in a window, so that one of tiny files does not hold the event loop. */
const MOST_ITEMS = 4096;
/** How many windows are in memory at once. */
const AHEAD = 3;
const SLOT = 64;
const HEADS_AT_ONCE = 1024;

/** Some of a row's data. Only its last part has a length that is no multiple of 4096. */
export interface Part {
  row: number;
  /** Where it starts in the file. */
  offset: number;
  /** Where it starts in the window. */
  at: number;
  length: number;
}

/** A few megabytes of the items, end to end. */
export interface DataWindow {
  /** The bytes, which are overwritten when the next window is asked for. */
  data: Buffer;
  parts: Part[];
}

/** Something to read. A row stands for its file's data or its link's target. A buffer is taken as it is. */
export type Item = number | Buffer;

/** Chooses files by their first `length` bytes. */
export interface Sieve {
  length: number;
  passes: (row: number, head: Buffer) => boolean;
}

/** Where the data is. */
interface Origin {
  /** Stores, or with `isSource` just the source directory. */
  folders: readonly Folder[];
  isSource: boolean;
  /** The table has the source's stamps, which its files must have kept. */
  hasStamps?: boolean;
  /** What is in none of the folders. */
  edited?: KeptFiles;
}

export class DataReader {
  /**
   * Whether a source file's data is also stored for other files. Such a file is hashed again as it is read: a stamp can
   * miss a change, and that must not put one file's data into another.
   */
  standsForOthers: (row: number) => boolean = () => true;
  private hasher: VerityHasher | undefined;
  /** The last parent directory and its path, which neighbouring files share. */
  private last = { row: 0, prefix: '' };

  private readonly folders: readonly Folder[];
  private readonly isSource: boolean;

  constructor(
    private readonly table: Table,
    private readonly origin: Origin,
    private readonly run: RunOptions & { onBytes?: ((count: number) => void) | undefined },
  ) {
    ({ folders: this.folders, isSource: this.isSource } = origin);
  }

  /** Reads and checks one file, on this thread. */
  *dataOf(file: Row): Generator<Buffer> {
    const { edited } = this.origin;
    const unedited = this.isSource ? dataInPlace(this.folders[0]!, file) : fileData(this.folders, file);
    for (const chunk of edited?.has(file.digest) ? edited.chunksOf(file.digest!) : unedited) {
      if (file.isExternal) this.run.onBytes?.(chunk.length);
      yield chunk;
    }
  }

  /** Gives the items' data end to end. A wrong file is an error before its last part. */
  async *windows(items: Iterable<Item>): AsyncGenerator<DataWindow> {
    const loading: Promise<DataWindow & { check: () => void }>[] = [];
    const next = async (): Promise<DataWindow> => {
      const window = await loading.shift()!;
      window.check();
      await pause(this.run);
      return window;
    };
    try {
      for (const window of this.plan(items)) {
        if (loading.push(inBackground(this.load(window))) === AHEAD) yield await next();
        else await pause(this.run);
      }
      while (loading.length > 0) yield await next();
    } finally {
      // Wait for the engine's threads, which still use the folders.
      await Promise.allSettled(loading);
    }
  }

  /** The external files that pass. Their first bytes are not checked, so read them whole before you rely on them. */
  async choose(rows: readonly number[], { length, passes }: Sieve): Promise<number[]> {
    const chosen: number[][] = [];
    const tasks = new Tasks(threadsOf(this.run) + 1);
    const readHeads = async (some: number[], passed: number[]): Promise<void> => {
      const data = Buffer.allocUnsafeSlow(some.length * length);
      const parts = some.map((row, index) => {
        return { row, offset: 0, at: index * length, length: Math.min(length, this.table.size[row]!) };
      });
      const unread = await this.read(data, parts);
      if (unread !== undefined) this.refuse(unread);
      for (const { row, at, length } of parts)
        if (passes(row, data.subarray(at, at + length))) passed.push(row);
    };
    await tasks.during(() => {
      for (const some of batches(rows, HEADS_AT_ONCE)) {
        const passed = (chosen[chosen.length] = []);
        tasks.add(() => readHeads(some, passed));
      }
    });
    return chosen.flat();
  }

  /** Each file's data in one buffer, which is good until the next is asked for. */
  async *wholeFiles(rows: readonly number[]): AsyncGenerator<[row: number, data: Buffer]> {
    let whole: Buffer = Buffer.alloc(0);
    for await (const { data, parts } of this.windows(rows)) {
      for (const { row, offset, at, length } of parts) {
        const size = this.table.size[row]!;
        if (offset === 0)
          whole = length === size ? data.subarray(at, at + size) : Buffer.allocUnsafeSlow(size);
        if (length < size) data.copy(whole, offset, at, at + length);
        if (offset + length === size) yield [row, whole];
      }
    }
  }

  private pathOf(row: number): Bytes | undefined {
    const { table } = this;
    if (!this.isSource) {
      const payload = table.data(row);
      return payload && pathInStore(payload);
    }
    const parent = table.parent[row]!;
    if (parent !== this.last.row)
      this.last = { row: parent, prefix: parent === 0 ? '' : `${table.path(parent).slice(1)}/` };
    return asBytes(this.last.prefix + table.name(row));
  }

  /** Throws for a file that failed in a batch. Reading it again by itself gives the exact cause. */
  private refuse(row: number): never {
    atOnce(drained(this.dataOf(new Row(this.table, row))));
    throw sourceChanged(this.folders[0]!.nameOf(this.pathOf(row) ?? ''));
  }

  private *plan(items: Iterable<Item>): Generator<DataWindow> {
    const { table } = this;
    const buffers: Buffer<ArrayBuffer>[] = [];
    let [data, parts, at, count] = [(buffers[0] = bufferForReads(WINDOW)), [] as Part[], 0, 0];
    let held = 0;
    for (const item of items) {
      const isExternal = typeof item === 'number' && table.form[item] === EXTERNAL;
      const size =
        typeof item !== 'number' ? item.length : isExternal ? table.size[item]! : table.dataLength[item]!;
      const step = ALGORITHMS[isExternal && table.digestLength[item] === 64 ? 'sha512' : 'sha256'].pieceSize;
      for (let offset = 0; offset < size; offset += step) {
        const length = Math.min(step, size - offset);
        if (at + length > WINDOW || held++ === MOST_ITEMS) {
          yield { data: data.subarray(0, at), parts };
          [data, parts, at, held] = [(buffers[++count % AHEAD] ??= bufferForReads(WINDOW)), [], 0, 1];
        }
        if (typeof item !== 'number')
          data.set(length === size ? item : item.subarray(offset, offset + length), at);
        else parts.push({ row: item, offset, at, length });
        if (typeof item === 'number' && !isExternal)
          table.pool.data.copy(data, at, table.dataAt[item]! + offset, table.dataAt[item]! + offset + length);
        at += length;
      }
    }
    yield { data: data.subarray(0, at), parts };
  }

  /** Fills in the parts. Gives the row of a file that could not be read, if there is one. */
  private async read(data: Buffer, parts: Part[]): Promise<number | undefined> {
    const { edited, hasStamps } = this.origin;
    const copyIfEdited = ({ row, offset, at, length }: Part): boolean => {
      const digest = this.table.digest(row);
      if (!edited?.has(digest)) return false;
      for (const chunk of edited.chunksOf(digest!, offset, length)) at += chunk.copy(data, at);
      return true;
    };
    let left = !edited || edited.isEmpty ? parts : parts.filter((part) => !copyIfEdited(part));
    for (const folder of this.folders) {
      if (left.length === 0) break;
      const [paths, ranges] = [new Paths(), [] as number[]];
      const stamps = hasStamps ? new Pool(left.length * STAMP_SIZE) : undefined;
      for (const { row, offset, at, length } of left) {
        const path = this.pathOf(row);
        if (path === undefined) return row;
        paths.addText(path);
        stamps?.add(this.table.pool.view, this.table.digestAt[row]! - STAMP_SIZE, STAMP_SIZE);
        ranges.push(this.table.size[row]!, offset, at, length);
      }
      const failures = [
        ...(await engine().read(folder, paths, data, ranges, { ...this.run, stamps: stamps?.data })),
      ];
      const bad = failures.find(([, errno]) => errno !== 'ENOENT');
      if (bad) return left[bad[0]]!.row;
      left = failures.map(([index]) => left[index]!);
    }
    return left[0]?.row;
  }

  private async load({ data, parts }: DataWindow): Promise<DataWindow & { check: () => void }> {
    const { table } = this;
    const external = parts.filter(({ row }) => table.form[row] === EXTERNAL);
    const unread = await this.read(data, external);
    const found = new Map<Part, Buffer>();
    const checked = this.isSource ? external.filter(({ row }) => this.standsForOthers(row)) : external;
    for (const hash of unread === undefined ? HASHES : []) {
      const { size } = ALGORITHMS[hash];
      const [some, pieces] = [checked.filter(({ row }) => table.digestLength[row] === size), new Pieces()];
      if (some.length === 0) continue;
      for (const { row, at, length } of some) pieces.add(row, length === table.size[row], at, length);
      const { slots } = await engine().hashMemory(data, pieces, { ...this.run, hash });
      some.forEach((part, index) => found.set(part, slots.subarray(SLOT * index, SLOT * index + size)));
    }
    const check = (): void => {
      if (unread !== undefined) this.refuse(unread);
      for (const [part, hash] of found) if (!this.isRight(part, hash)) this.refuse(part.row);
      this.run.onBytes?.(external.reduce((sum, { length }) => sum + length, 0));
    };
    return { data, parts, check };
  }

  private isRight({ row, offset, length }: Part, hash: Buffer): boolean {
    const { table } = this;
    if (length === table.size[row])
      return hash.compare(table.pool.data, table.digestAt[row], table.digestAt[row]! + hash.length) === 0;
    if (offset === 0) this.hasher = new VerityHasher(hash.length === 64 ? 'sha512' : 'sha256');
    this.hasher!.updatePiece(hash, length);
    return offset + length < table.size[row]! || this.hasher!.digest() === table.digest(row);
  }
}
