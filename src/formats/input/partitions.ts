// Reads the partition table at the start of a disk image, which is GPT or MBR.

export const SECTOR = 512;

/** In sectors of 512 bytes. */
export interface Partition {
  start: number;
  length: number;
}

const recordsIn = (data: Buffer, size: number, count: number): Buffer[] =>
  Array.from({ length: Math.min(count, Math.floor(data.length / size)) }, (_, index) =>
    data.subarray(index * size),
  );

/** GPT's header lies in the disk's second block. A record whose type is all zeros is not in use. */
function inGpt(head: Buffer, block: number): Partition[] {
  if (head.length < 2 * block || head.toString('latin1', block, block + 8) !== 'EFI PART') return [];
  const table = head.subarray(block * head.readUIntLE(block + 72, 6));
  const [count, size] = [head.readUInt32LE(block + 80), head.readUInt32LE(block + 84)];
  return recordsIn(table, Math.max(size, 128), count)
    .filter((record) => record.subarray(0, 16).some(Boolean))
    .map((record) => {
      const [first, last] = [record.readUIntLE(32, 6), record.readUIntLE(40, 6)];
      return { start: (first * block) / SECTOR, length: ((last + 1 - first) * block) / SECTOR };
    });
}

/** A record starts with 0x80 if its partition boots, and else with 0. Other boot sectors have code there. */
function inMbr(head: Buffer): Partition[] {
  if (head.length < SECTOR || head.readUInt16BE(510) !== 0x55aa) return [];
  const records = recordsIn(head.subarray(446), 16, 4);
  if (records.some((record) => record[0]! & 0x7f)) return [];
  return records
    .filter((record) => record[4] !== 0)
    .map((record) => ({ start: record.readUInt32LE(8), length: record.readUInt32LE(12) }));
}

/** The largest partition. Undefined if the bytes hold no table with one. */
export function largestPartition(head: Buffer): Partition | undefined {
  const tables = [inGpt(head, SECTOR), inGpt(head, 4096), inMbr(head)];
  return tables
    .find(({ length }) => length > 0)
    ?.filter(({ start, length }) => start > 0 && length > 0)
    .sort((a, b) => b.length - a.length)[0];
}
