// What a layer's tar says, as a value.
import type { Pool } from '../../../base/pool.js';
import type { Table } from '../../../formats/tree/table.js';

export interface LayerEntries {
  /** A row for each entry, in no tree yet. A hardlink's row has the mode 0, and its target as data. */
  table: Table;
  /** The entries' paths as the tar has them, end to end. */
  paths: Pool;
  /** Where each entry's path starts, and one more for where the last ends. */
  pathStarts: number[] | Uint32Array;
  /** Where each entry's header lies in the tar. */
  offsets: number[] | Float64Array;
  warnings: string[];
  /** Set if the layer could not be read to its end. The entries are those before that place. */
  failure?: { error: unknown };
}
