// Checks an image itself: its structure, its canonical form, its digest and its signature.
import { algorithmOf, type HashAlgorithm } from '../../base/algorithms.js';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { Steps } from '../../base/steps.js';
import { asItIs } from '../../build/pipeline/lay-out.js';
import { Audit } from '../../formats/erofs/check/audit.js';
import { whyNotCanonical } from '../../formats/erofs/check/canonical.js';
import { openImage, type Image } from '../../formats/erofs/read/image.js';
import { readAsBuilt } from '../../formats/erofs/read/reader.js';
import { nameOfImage, readImageFile } from '../../formats/input/image-file.js';
import { ownHashOf } from '../../formats/tree/hashes.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { paced } from '../../system/process/pace.js';
import type { GivenBytes } from '../../system/streams/given-streams.js';
import { verityDigest } from '../../system/verity/hasher.js';
import type { Expectation } from '../pin/expectation.js';
import type { Pin } from '../pin/file.js';
import { compareWithPin } from '../pin/judge.js';
import { errorFault, type Fault, type FaultKind } from './fault.js';

/** What an image is held to. With `strict`, one that is not canonical fails. */
export interface ImageExpectations {
  hash: HashAlgorithm;
  digest?: string;
  pin?: Expectation['pin'];
  strict?: boolean;
}

/** The files of the certificate and the signature. Without a certificate, no signature is checked. */
export interface ExpectedSignature {
  cert?: string;
  signature?: string;
  /** The hash that the user expects a mount to use, if one was given. */
  mountHash?: HashAlgorithm;
}

/** What the checks have found out about an image so far. */
export interface CheckedImage {
  image: string;
  given: string | GivenBytes;
  digest: string | null;
  formatVersion: number | null;
  /** As much of the tree as could be read. */
  tree?: SortedTree;
  /** Whether its structure has no fault. */
  isSound: boolean;
  /** Whether it was written anew from its tree, to see if it is canonical. */
  wasRewritten: boolean;
  faults: Fault[];
  /** The file's bytes, and the image in them if its header is sound. */
  data?: Buffer;
  opened?: Image;
}

const faultOf = (kind: FaultKind, image: string, message: string, paths: string[] = []): Fault =>
  errorFault(kind, message, { affected: [{ image, paths }] });

/** The fault for an error that says the image is invalid. Any other error is thrown again. */
function damageFault(image: string, error: unknown): Fault {
  if (!(error instanceof ComposefsError) || error.code !== 'INVALID_IMAGE') throw error;
  const { path, offset, file } = error.details;
  const message = file === undefined ? error.message : error.message.slice(showText(file).length + 2);
  return { ...faultOf('damaged-image', image, message, path === undefined ? [] : [path]), offset };
}

function* checkStructure(data: Buffer, checked: CheckedImage): Steps {
  const { image, faults } = checked;
  const opened = (checked.opened = openImage(data));
  const audit = new Audit(opened);
  checked.formatVersion = opened.superblock.formatVersion;
  try {
    checked.tree = yield* readAsBuilt(opened, audit);
    audit.finish();
  } finally {
    for (const error of audit.faults) faults.push(damageFault(image, error));
  }

  checked.isSound = faults.length === 0;
}

function* checkCanonical(checked: CheckedImage, strict: boolean): Steps {
  const { image, faults, opened, tree } = checked;
  checked.wasRewritten = checked.isSound;
  const difference = checked.wasRewritten ? yield* whyNotCanonical(opened!, tree!) : undefined;
  if (!difference) return;
  const { reason, offset, path } = difference;
  faults.push({
    ...faultOf('not-canonical', image, `the image is not canonical: ${reason}`, path ? [path] : []),
    severity: strict ? 'error' : 'warning',
    offset,
  });
}

async function checkDigest(
  data: Buffer,
  checked: CheckedImage,
  expected: ImageExpectations,
  run: RunOptions,
): Promise<void> {
  const { image, faults, isSound } = checked;
  const { hash, pin } = expected;
  checked.digest = await paced(verityDigest([data], hash), run);
  const asSource = isSound && asItIs(checked.opened!, () => Promise.resolve(checked.tree!), { hash }, {});
  // The image may be that of any platform which the pin holds.
  const pinOf = (digest: string | null | undefined): Pin | undefined =>
    pin?.all.find((one) => one.digest === digest);
  const pinned = pinOf(checked.digest) ?? pinOf(expected.digest);
  const { problems = [], diff = null } =
    pinned && asSource ? await compareWithPin(pin!.file, pinned, asSource, run) : {};
  const paths = diff?.changes.map(({ path }) => path);

  if (expected.digest !== undefined && checked.digest !== (pinned ?? expected).digest) {
    const causes = diff?.causes.map(({ cause }) => cause) ?? [];
    const detail =
      causes.length > 0 ? `; against the manifest, these differ: ${[...new Set(causes)].join(', ')}` : '';
    const message = `the digest is ${checked.digest}, and should be ${expected.digest}${detail}`;
    faults.push(faultOf('image-digest', image, message, paths));
  }
  for (const problem of problems) faults.push(faultOf('edited-pin', image, problem, paths));
}

/**
 * Reads an image and checks its structure. The file is read once, so the bytes that are measured are the bytes that
 * are parsed.
 */
export async function readAndAudit(given: string | GivenBytes, run: RunOptions): Promise<CheckedImage> {
  const image = nameOfImage(given);
  const checked: CheckedImage = {
    image,
    given,
    digest: null,
    formatVersion: null,
    isSound: false,
    wasRewritten: false,
    faults: [],
  };
  try {
    checked.data = await readImageFile(given, run);
    await paced(checkStructure(checked.data, checked), run);
  } catch (error) {
    checked.faults.push(damageFault(image, error));
  }
  return checked;
}

/** Checks the canonical form and the digest. The check of the objects need not wait for these. */
export async function checkBytes(
  checked: CheckedImage,
  expected: ImageExpectations,
  run: RunOptions,
): Promise<void> {
  await paced(checkCanonical(checked, expected.strict ?? false), run);
  if (checked.data) await checkDigest(checked.data, checked, expected, run);
}

/** Adds a fault if a certificate is given and the image is not signed with it. */
export async function checkSigned(
  { image, given, data, tree, faults }: CheckedImage,
  { cert, signature, mountHash }: ExpectedSignature,
  run: RunOptions,
): Promise<void> {
  if (cert === undefined || !data) return;
  try {
    const { checkSignedFile } = await import('../../formats/signature/check.js');
    const { verityHashOf, warnIfUnmountable } = await import('../../formats/signature/mountable.js');
    const signed = await checkSignedFile(given, data, { ...run, cert, signature });
    const mounted = (await verityHashOf(given, run)) ?? mountHash ?? (tree && ownHashOf(tree.table));
    warnIfUnmountable(image, [algorithmOf(signed)], mounted, run);
  } catch (error) {
    if (!(error instanceof ComposefsError) || error.code !== 'BAD_SIGNATURE') throw error;
    faults.push(faultOf('bad-signature', image, error.message));
  }
}
