// Converts between a digest and the path of its object in a store.
import { asBytes, components, type Bytes } from '../../base/bytes.js';
import { HEX_OF_BYTE, type Pool } from '../../base/pool.js';

/** An object's path in a store: two hex digits of its digest, a slash, and the rest. */
export const objectPath = (digest: string): Bytes => asBytes(`${digest.slice(0, 2)}/${digest.slice(2)}`);

/** The digest that a path in a store stands for, if it is named like an object. */
export function digestOfPath(path: string): string | undefined {
  return /^[\da-f]{2}\/[\da-f]{62}(?:[\da-f]{64})?$/.test(path)
    ? path.slice(0, 2) + path.slice(3)
    : undefined;
}

/** Whether a payload names an object as a bare repository of ostree does. */
export const isOstreeName = (payload: string | undefined): boolean =>
  /^[\da-f]{2}\/[\da-f]{62}\.file$/.test(payload ?? '');

const SLASH = 47;

/** Adds the path of the object with that digest to a pool, and gives where it starts. It has `2 * size + 1` bytes. */
export function addObjectPath(to: Pool, from: DataView, at: number, size: number): number {
  const start = to.size;
  to.reserve(2 * size + 2);
  const { view } = to;
  view.setUint16(start, HEX_OF_BYTE[from.getUint8(at)]!);
  view.setUint8(start + 2, SLASH);
  for (let i = 1; i < size; i++) view.setUint16(start + 2 * i + 1, HEX_OF_BYTE[from.getUint8(at + i)]!);
  to.size += 2 * size + 1;
  return start;
}

/** Whether the `length` bytes at `pathAt` are the object path of the `size` bytes of digest at `at`. */
export function isObjectPath(
  view: DataView,
  pathAt: number,
  length: number,
  at: number,
  size: number,
): boolean {
  if (size === 0 || length !== 2 * size + 1 || view.getUint8(pathAt + 2) !== SLASH) return false;
  let same = view.getUint16(pathAt) === HEX_OF_BYTE[view.getUint8(at)] ? 1 : 0;
  while (
    same > 0 &&
    same < size &&
    view.getUint16(pathAt + 2 * same + 1) === HEX_OF_BYTE[view.getUint8(at + same)]
  )
    same++;
  return same === size;
}

/** A payload as a plain path beneath the store. Undefined if it names the store itself or could leave it. */
export function pathInStore(payload: Bytes): Bytes | undefined {
  if (/^[\da-f]{2}\/[\da-f]+$/.test(payload)) return payload;
  const names = components(payload);
  const isSafe = names.length > 0 && names.every((name) => name !== '..' && !name.includes('\0'));
  return isSafe ? asBytes(names.join('/')) : undefined;
}
