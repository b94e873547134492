// Checks the objects that some images use against what the images record.
import { ALGORITHMS } from '../../base/algorithms.js';
import { BytesIndex } from '../../base/bytes-index.js';
import { toBuffer } from '../../base/bytes.js';
import { show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { Paths } from '../../base/paths.js';
import { viewOf } from '../../base/pool.js';
import type { RunOptions } from '../../base/run.js';
import { forEach, mapped, type Steps } from '../../base/steps.js';
import { pathInStore } from '../../formats/tree/object-name.js';
import { Row } from '../../formats/tree/row.js';
import type { Table } from '../../formats/tree/table.js';
import { Examination } from '../../store/examine.js';
import { traceRows, type ImageTree } from '../../store/references.js';
import type { Folder } from '../../system/files/folder.js';
import { paced } from '../../system/process/pace.js';
import { errorFault, type Fault } from './fault.js';
import { judgeObject, NO_DIGEST, withoutObject } from './judge.js';

export interface ObjectChecks {
  quick?: boolean;
  strict?: boolean;
  requireVerity?: boolean;
}

/** Counts of distinct objects. Each is in one of `good`, `present`, `unverifiable` and `bad`. */
export interface ObjectCounts {
  total: number;
  /** Objects whose data has the recorded digest. */
  good: number;
  /** Objects of the right size whose data was not read. */
  present: number;
  /** Objects for which the image records no digest. */
  unverifiable: number;
  bad: number;
  /** Objects for which the kernel's fs-verity has the recorded digest. */
  withVerity: number;
}

const NO_OBJECT = -1;

/** The distinct paths in a store that some images use, with what their files say of each. */
class UsedObjects {
  readonly paths = new Paths();
  readonly sizes: number[] = [];
  readonly digestSizes: number[] = [];
  private readonly index = new BytesIndex();

  /** Notes the rows' objects, and gives the number of each. */
  add(table: Table, rows: readonly number[]): Steps<number[]> {
    return mapped(rows, (row) => {
      const id = table.isNamedByDigest(row)
        ? this.intern(table.pool.view, table.dataAt[row]!, table.dataLength[row]!)
        : this.internPayload(table, row);
      if (id === NO_OBJECT) return id;
      this.sizes[id] =
        id === this.sizes.length || this.sizes[id] === table.size[row] ? table.size[row]! : NaN;
      this.digestSizes[id] = (this.digestSizes[id] ?? 0) | table.digestLength[row]!;
      return id;
    });
  }

  private intern(view: DataView, at: number, length: number): number {
    const id = this.index.intern(view, at, length);
    if (id === this.paths.count) this.paths.add(view, at, length);
    return id;
  }

  /** Numbers an object whose path does not follow from its digest. */
  private internPayload(table: Table, row: number): number {
    const payload = table.data(row);
    const path = payload && pathInStore(payload);
    return path ? this.intern(viewOf(toBuffer(path)), 0, path.length) : NO_OBJECT;
  }
}

/** Sums up what was found, file by file. */
class Tally {
  readonly faults = new Map<string, Fault>();
  /** The worst that a file says of its object, for those that are not intact. */
  private readonly flawed = new Map<unknown, 'unverifiable' | 'bad'>();
  private readonly withVerity: Uint8Array;

  constructor(
    private readonly found: Examination,
    private readonly checks: ObjectChecks,
  ) {
    this.withVerity = new Uint8Array(found.paths.count);
  }

  /** Judges the files of one image, and gives the faults by row. */
  *add(table: Table, rows: readonly number[], ids: readonly number[]): Steps<Map<number, Fault>> {
    const faults = new Map<number, Fault>();
    yield* forEach(rows, (row, at) => {
      const fault = this.isPlainlyGood(table, row, ids[at]!)
        ? undefined
        : this.judge(new Row(table, row), ids[at]!);
      if (fault) faults.set(row, fault);
    });
    return faults;
  }

  counts(): ObjectCounts {
    const states = [...this.flawed.values()];
    const unverifiable = states.filter((state) => state === 'unverifiable').length;
    const total =
      this.found.paths.count + [...this.flawed.keys()].filter((key) => typeof key !== 'number').length;
    const intact = total - states.length;
    return {
      total,
      good: this.checks.quick ? 0 : intact,
      present: this.checks.quick ? intact : 0,
      unverifiable,
      bad: states.length - unverifiable,
      withVerity: this.withVerity.reduce((sum, has) => sum + has, 0),
    };
  }

  /** Whether a file's object is intact. Most are, so this is a quick test that makes no strings. */
  private isPlainlyGood(table: Table, row: number, id: number): boolean {
    const { found, checks } = this;
    const [at, size] = [table.digestAt[row]!, table.digestLength[row]!];
    if (id === NO_OBJECT || size === 0 || found.failures.has(id)) return false;
    const hasVerity = found.kernel.is(id, table.pool.view, at, size);
    if (hasVerity) this.withVerity[id] = 1;
    const digests = size === ALGORITHMS.sha256.size ? found.digests.sha256 : found.digests.sha512;
    return (
      found.sizes[id] === table.size[row] &&
      (checks.quick || digests.is(id, table.pool.view, at, size)) &&
      (hasVerity || (found.kernel.sizes[id] === 0 && !checks.requireVerity))
    );
  }

  private judge(file: Row, id: number): Fault | undefined {
    const { checks, flawed } = this;
    const object = id === NO_OBJECT ? undefined : this.found.at(id);
    const finding = object ? judgeObject(object, file, checks.requireVerity) : withoutObject(file);
    if (!finding) return undefined;
    const [kind, message] = finding;
    const key = object ? id : (file.payload ?? file);
    if (kind !== 'no-verity' && flawed.get(key) !== 'bad')
      flawed.set(key, finding === NO_DIGEST ? 'unverifiable' : 'bad');
    const severity = finding === NO_DIGEST && !checks.strict && !checks.requireVerity ? 'warning' : 'error';
    const name = object && finding !== NO_DIGEST ? show(object.path) : undefined;
    return upsert(this.faults, `${name} ${message}`, () =>
      errorFault(kind, message, { severity, object: name }),
    );
  }
}

/** Finds the faults of the objects. Looks at each once, however many files use it. */
export async function checkObjects(
  images: readonly ImageTree[],
  stores: readonly Folder[],
  checks: ObjectChecks,
  run: RunOptions,
): Promise<{ counts: ObjectCounts; faults: Fault[] }> {
  const uses = new UsedObjects();
  const files = images.map(({ tree: { table } }) => table.externalFiles());
  const ids = [];
  for (const [index, { tree }] of images.entries())
    ids.push(await paced(uses.add(tree.table, files[index]!), run));
  const digestSizes = checks.quick ? undefined : Uint8Array.from(uses.digestSizes);
  const found = await Examination.of(
    stores,
    uses.paths,
    { digestSizes, sizes: uses.sizes, asksKernel: true },
    run,
  );

  const tally = new Tally(found, checks);
  for (const [index, image] of images.entries()) {
    const faults = await paced(tally.add(image.tree.table, files[index]!, ids[index]!), run);
    if (faults.size > 0)
      await paced(
        traceRows(image, (row) => faults.get(row)?.affected),
        run,
      );
  }
  return { counts: tally.counts(), faults: [...tally.faults.values()] };
}
