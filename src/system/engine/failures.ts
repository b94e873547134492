// The failures of a batch of file work, which are results and are not thrown.
import { failureName } from '../process/addon.js';

/** An errno's name, `NOT_REGULAR`, or `CHANGED` for a file that is not as it was described. */
export type Failure = string;

/** The code of a failure whose name is kept in `names`. */
const NAMED = -100;

/** Whether each item of a batch failed, and how. */
export class Failures {
  /** A number for each item, which is zero for success. The addon writes here. */
  readonly codes: Int32Array;
  private readonly names = new Map<number, Failure>();

  constructor(count: number) {
    this.codes = new Int32Array(count);
  }

  has(index: number): boolean {
    return this.codes[index] !== 0;
  }

  get(index: number): Failure | undefined {
    const code = this.codes[index]!;
    return code === 0 ? undefined : code === NAMED ? this.names.get(index) : failureName(code);
  }

  set(index: number, failure: Failure | undefined): void {
    this.codes[index] = failure === undefined ? 0 : NAMED;
    if (failure !== undefined) this.names.set(index, failure);
  }

  /** The items that failed. */
  indices(): number[] {
    const { codes } = this;
    const failed = [];
    for (let index = 0; index < codes.length; index++) if (codes[index] !== 0) failed.push(index);
    return failed;
  }

  *[Symbol.iterator](): Generator<[index: number, failure: Failure]> {
    for (const index of this.indices()) yield [index, this.get(index)!];
  }
}
