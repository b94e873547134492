// Runs every check on some images and their objects, and groups the faults by check.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { inBackground, type RunOptions } from '../../base/run.js';
import type { Folder } from '../../system/files/folder.js';
import { withoutUrl } from '../../system/streams/given-streams.js';
import { pacedEach } from '../../system/process/pace.js';
import type { ImageInput } from '../../formats/input/image-file.js';
import { hasNoError, type CheckState, type Fault, type FaultKind } from './fault.js';
import {
  checkBytes,
  checkSigned,
  readAndAudit,
  type CheckedImage,
  type ExpectedSignature,
  type ImageExpectations,
} from './image.js';
import { checkObjects, type ObjectChecks, type ObjectCounts } from './objects.js';

export interface VerifyResult {
  ok: boolean;
  /** The digest and the version are null for a file that is not an image. */
  images: { image: string; digest: string | null; formatVersion: number | null }[];
  hash: HashAlgorithm;
  /** `objects` is their presence and size, and `contents` their data. */
  checks: Record<'structure' | 'digest' | 'canonical' | 'objects' | 'contents' | 'verity', CheckState> & {
    /** Only with a certificate. */
    signature?: CheckState;
  };
  /** Null without a store. */
  objects: ObjectCounts | null;
  faults: Fault[];
}

/** The state of the check whose faults are of these kinds. */
function stateOf(faults: Fault[], kinds: FaultKind[], wasChecked: boolean): CheckState {
  const own = faults.filter(({ kind }) => kinds.includes(kind));
  return !hasNoError(own) ? 'failed' : !wasChecked ? 'not-checked' : own.length > 0 ? 'warned' : 'passed';
}

/** Checks the images, and beside that their objects, if there are stores. */
export async function verifyImages(
  given: readonly ImageInput[],
  stores: readonly Folder[],
  {
    hash,
    digest,
    pin,
    cert,
    signature,
    mountHash,
    quick,
    strict,
    requireVerity = false,
  }: ImageExpectations & ExpectedSignature & ObjectChecks,
  run: RunOptions,
): Promise<VerifyResult> {
  const hasStore = stores.length > 0;
  const checked: CheckedImage[] = [];
  for (const image of given) checked.push(await readAndAudit(withoutUrl(image), run));
  for (const image of checked) await checkSigned(image, { cert, signature, mountHash }, run);
  const trees = checked.flatMap(({ image, tree }) => (tree ? [{ image, tree }] : []));
  const checking = hasStore
    ? inBackground(checkObjects(trees, stores, { quick, strict, requireVerity }, run))
    : undefined;
  try {
    for (const image of checked) await checkBytes(image, { hash, digest, pin, strict }, run);
  } finally {
    await Promise.allSettled([checking]);
  }
  const objects = await checking;

  const faults = checked.flatMap((image) => image.faults).concat(objects?.faults ?? []);
  const samples = new Map<string, Fault>();
  await pacedEach(faults, (fault) => samples.set(`${fault.kind} ${fault.severity}`, fault), run);
  const oneOfEach = [...samples.values()];
  const sawObjects = hasStore && trees.length === checked.length;
  // An object that is not there passes no later check either.
  const absent: FaultKind[] = ['missing', 'not-regular', 'wrong-size', 'unsafe-payload'];
  const checks = {
    structure: stateOf(oneOfEach, ['damaged-image'], true),
    digest: stateOf(
      oneOfEach,
      ['image-digest', 'edited-pin'],
      digest !== undefined && checked.every((image) => image.digest !== null),
    ),
    ...(cert !== undefined && {
      signature: stateOf(
        oneOfEach,
        ['bad-signature'],
        checked.every(({ data }) => data),
      ),
    }),
    canonical: stateOf(
      oneOfEach,
      ['not-canonical'],
      checked.some(({ wasRewritten }) => wasRewritten),
    ),
    objects: stateOf(oneOfEach, absent, sawObjects),
    contents: stateOf(
      oneOfEach,
      ['wrong-digest', 'unreadable', 'unverifiable', ...(quick ? [] : absent)],
      sawObjects && !quick,
    ),
    verity: stateOf(oneOfEach, ['no-verity', ...(requireVerity ? absent : [])], sawObjects && requireVerity),
  };
  const summaries = checked.map(({ image, digest, formatVersion }) => ({ image, digest, formatVersion }));
  return {
    ok: hasNoError(oneOfEach),
    images: summaries,
    hash,
    checks,
    objects: objects?.counts ?? null,
    faults,
  };
}
