// Says what is wrong with one object, from what was found in the store.
import { describeErrno } from '../../base/errno.js';
import { show } from '../../base/escape.js';
import type { Examined } from '../../store/examine.js';
import type { Row } from '../../formats/tree/row.js';
import type { FaultKind } from './fault.js';

/** A fault that is not yet tied to an object or to paths. */
export type Finding = readonly [kind: FaultKind, message: string];

export const NO_DIGEST: Finding = [
  'unverifiable',
  'the image records no digest for these files, so their data cannot be verified',
];

/** What is wrong with an object that should have this size and digest. */
export function judgeObject(
  found: Examined,
  { size, digest }: { size: number; digest?: string },
  requireVerity = false,
): Finding | undefined {
  const { failure, kernel } = found;
  if (failure === 'ENOENT') return ['missing', 'the object is missing'];
  if (failure === 'NOT_REGULAR') return ['not-regular', 'the object is not a regular file inside the store'];
  if (failure) return ['unreadable', `the object cannot be read: ${describeErrno(failure)}`];
  if (found.size !== size)
    return ['wrong-size', `the object has ${found.size} bytes, and should have ${size}`];
  if (digest === undefined) return NO_DIGEST;
  const actual = [...found.digests, kernel?.isStandard ? kernel.digest : ''].find(
    (other) => other.length === digest.length && other !== digest,
  );
  if (actual)
    return ['wrong-digest', `the object's data has the digest ${actual}, and should have ${digest}`];
  if (!requireVerity || kernel?.digest === digest) return undefined;
  return [
    'no-verity',
    kernel ? 'the object has fs-verity with other parameters' : 'the object has no fs-verity',
  ];
}

/** What is wrong with a file whose payload is no path in a store. */
export function withoutObject({ payload, digest }: Row): Finding {
  if (payload !== undefined)
    return ['unsafe-payload', `the payload ${show(payload)} is not a path inside the store`];
  return digest === undefined ? NO_DIGEST : ['missing', 'the image does not say where the data is'];
}
