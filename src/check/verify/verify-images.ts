// Runs every check on some images and their objects, and groups the faults by check.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { inBackground, type RunOptions } from '../../base/run.js';
import type { ImageInput } from '../../formats/input/image-file.js';
import type { Folder } from '../../system/files/folder.js';
import { pacedEach } from '../../system/process/pace.js';
import { withoutUrl } from '../../system/streams/given-streams.js';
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

/** Checks the images, and beside that their objects, if there are stores. */
export async function verifyImages(
  given: readonly ImageInput[],
  stores: readonly Folder[],
  wanted: ImageExpectations & ExpectedSignature & ObjectChecks,
  run: RunOptions,
): Promise<VerifyResult> {
  const { hash, digest, cert, quick, requireVerity = false } = wanted;
  const hasStore = stores.length > 0;
  const checked: CheckedImage[] = [];
  for (const image of given) checked.push(await readAndAudit(withoutUrl(image), run));
  for (const image of checked) await checkSigned(image, wanted, run);
  const trees = checked.flatMap(({ image, tree }) => (tree ? [{ image, tree }] : []));
  const checking = hasStore ? inBackground(checkObjects(trees, stores, wanted, run)) : undefined;
  try {
    for (const image of checked) await checkBytes(image, wanted, run);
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
  const stateOf = (kinds: FaultKind[], wasChecked: boolean): CheckState => {
    const own = oneOfEach.filter(({ kind }) => kinds.includes(kind));
    return !hasNoError(own) ? 'failed' : !wasChecked ? 'not-checked' : own.length > 0 ? 'warned' : 'passed';
  };
  const wereRead = checked.every(({ data }) => data);
  const wasRewritten = checked.some((image) => image.wasRewritten);
  const checks = {
    structure: stateOf(['damaged-image'], true),
    digest: stateOf(['image-digest', 'edited-pin'], digest !== undefined && wereRead),
    ...(cert !== undefined && { signature: stateOf(['bad-signature'], wereRead) }),
    canonical: stateOf(['not-canonical'], wasRewritten),
    objects: stateOf(absent, sawObjects),
    contents: stateOf(
      ['wrong-digest', 'unreadable', 'unverifiable', ...(quick ? [] : absent)],
      sawObjects && !quick,
    ),
    verity: stateOf(['no-verity', ...(requireVerity ? absent : [])], sawObjects && requireVerity),
  };
  const images = checked.map(({ image, digest, formatVersion }) => ({ image, digest, formatVersion }));
  return { ok: hasNoError(oneOfEach), images, hash, checks, objects: objects?.counts ?? null, faults };
}
