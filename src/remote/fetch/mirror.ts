// What every place that objects are fetched from can do.
import type { Outcomes } from '../artifact/blob-parts.js';
import type { StoreObject } from '../../store/write/objects.js';
import type { StoreWriter } from '../../store/write/writer.js';

export interface Supplier {
  /** Stages the objects that it has. A reason starts with the place's name. Gives false if the place seems to be down. */
  fetch(objects: readonly StoreObject[], store: StoreWriter, outcomes: Outcomes): Promise<boolean>;
  /** Finds out now what its tag names, and keeps to that version when the tag moves. It never fails. */
  stayOnVersion?(): Promise<void>;
  close(): Promise<void>;
}
