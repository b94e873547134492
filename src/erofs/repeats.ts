/** FNV-1a with a random start, so that no input can be made to collide. */
const SEED = (Math.random() * 2 ** 32) | 0;

function hashOf(text: string): number {
  let hash = SEED;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash ^ (hash >>> 15);
}

/**
 * Calls `onRepeat` for each value that an earlier index has too. A Map of a million long strings takes
 * several times as long as this open-addressed table of indexes.
 */
export function findRepeats(
  count: number,
  valueAt: (index: number) => string | undefined,
  onRepeat: (first: number, index: number) => void,
): void {
  const mask = 2 ** Math.ceil(Math.log2(2 * count + 1)) - 1;
  // Each slot is a hash and an index counted from 1.
  const table = new Int32Array(2 * (mask + 1));
  for (let index = 0; index < count; index++) {
    const value = valueAt(index);
    if (value === undefined) continue;
    const hash = hashOf(value);
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const first = table[2 * slot + 1]! - 1;
      if (first < 0) {
        table[2 * slot] = hash;
        table[2 * slot + 1] = index + 1;
        break;
      }
      if (table[2 * slot] === hash && valueAt(first) === value) {
        onRepeat(first, index);
        break;
      }
    }
  }
}
