// Writes the entries of a directory.
import { copyBytes } from '../../../base/pool.js';
import { DIRENT, direntType } from '../records.js';
import type { Order } from './order.js';

/** Writes one group of entries, a block of a directory or its tail: the records, then the names. */
export function writeGroup(
  view: DataView,
  start: number,
  { order, nids }: { order: Order; nids: Int32Array },
  directory: number,
  group: number,
): void {
  const { table } = order;
  const { groups } = order.listings.get(directory)!;
  const first = groups[group]!;
  const end = groups[group + 1]!;
  let nameOffset = (end - first) * DIRENT.end;
  for (let index = first; index < end; index++) {
    const at = start + (index - first) * DIRENT.end;
    const row = order.entries[index]!;
    const inode =
      row < order.dot ? table.primary[row]! : row === order.dot ? directory : table.parent[directory]!;
    view.setUint32(at + DIRENT.nid, nids[inode]!, true);
    view.setUint16(at + DIRENT.nameOffset, nameOffset, true);
    view.setUint8(at + DIRENT.type, direntType(table.mode[inode]!));
    copyBytes(table.pool.view, table.nameAt[row]!, table.nameLength[row]!, view, start + nameOffset);
    nameOffset += table.nameLength[row]!;
  }
}
