// GNU tar's sparse files. A map is a flat list of offsets and lengths, for the parts that are stored.
// See https://www.gnu.org/software/tar/manual/html_node/Sparse-Formats.html.
import { numberField, TAR_BLOCK } from './header.js';
import type { Refuse } from './pax.js';

const MAX_EXTENTS = 1_000_000;
const TOO_MANY = 'its sparse map has more than the limit of 1,000,000 parts';

type NextBlock = () => Promise<Buffer>;

/** The number that decimal digits spell. NaN for other text, and above 2^53. */
export const decimal = (text: string): number =>
  /^0*\d{1,16}$/.test(text) && BigInt(text) <= 2n ** 53n ? Number(text) : NaN;

/** Reads a map in the old GNU format: four parts in the header, then 21 in each further block, while a flag says so. */
export async function headerMap(header: Buffer, nextBlock: NextBlock, refuse: Refuse): Promise<number[]> {
  const map: number[] = [];
  for (let [block, at, flag] = [header, 386, 482]; ; [block, at, flag] = [await nextBlock(), 0, 504]) {
    for (; at < flag && block[at] !== 0; at += 24)
      map.push(Number(numberField(block, [at, 12])), Number(numberField(block, [at + 12, 12])));
    if (map.length > 2 * MAX_EXTENTS) refuse(TOO_MANY);
    if (block[flag] === 0) return map;
  }
}

/** Reads a map in format 1.0: lines of numbers before the data, the first of which counts the parts. */
export async function leadingMap(nextBlock: NextBlock, refuse: Refuse): Promise<number[]> {
  const numbers: number[] = [];
  for (let open = ''; numbers.length === 0 || numbers.length <= 2 * numbers[0]!;) {
    const lines = (open + (await nextBlock()).toString('latin1')).split('\n');
    open = lines.pop()!;
    numbers.push(...lines.map(decimal));
    if (numbers[0]! > MAX_EXTENTS) refuse(TOO_MANY);
    if (Number.isNaN(numbers[0]) || open.length >= TAR_BLOCK) refuse('its sparse map is malformed');
  }
  return numbers.slice(1, 1 + 2 * numbers[0]!);
}

/** Refuses a map whose parts overlap, pass the file's end, or do not add up to what is stored. */
export function checkMap(map: readonly number[], size: number, storedSize: number, refuse: Refuse): void {
  if (map.length > 2 * MAX_EXTENTS) refuse(TOO_MANY);
  let end = 0;
  let total = 0;
  for (let index = 0; index < map.length; index += 2) {
    const [offset, length] = [map[index]!, map[index + 1]!];
    if (!(offset >= end && length >= 0 && length <= size - offset)) refuse('its sparse map is malformed');
    end = offset + length;
    total += length;
  }
  if (total !== storedSize) refuse(`its sparse map covers ${total} bytes, but ${storedSize} are stored`);
}
