// What a verification reports: faults, and the state of each check.
export type FaultKind =
  | 'damaged-image'
  | 'image-digest'
  | 'not-canonical'
  | 'edited-pin'
  | 'bad-signature'
  | 'missing'
  | 'not-regular'
  | 'wrong-size'
  | 'wrong-digest'
  | 'wrong-hash'
  | 'unreadable'
  | 'malformed'
  | 'unsafe-payload'
  | 'unverifiable'
  | 'no-verity';

/** One thing that is wrong, with the images and paths that it affects. */
export interface Fault {
  kind: FaultKind;
  /** Only an error fails the verification. */
  severity: 'error' | 'warning';
  message: string;
  /** The path in the store, for a fault of an object. */
  object?: string;
  /** Where the fault is in the image, in bytes. */
  offset?: number;
  affected: { image: string; paths: string[] }[];
}

export type CheckState = 'passed' | 'warned' | 'failed' | 'not-checked';

export const hasNoError = (faults: readonly Fault[]): boolean =>
  faults.every(({ severity }) => severity !== 'error');

export const errorFault = (kind: FaultKind, message: string, more?: Partial<Fault>): Fault => ({
  kind,
  severity: 'error',
  message,
  ...more,
  affected: more?.affected ?? [],
});
