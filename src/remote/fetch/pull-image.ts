// Installs an image that was pushed, with its objects and its signature.
import { Artifact } from '../artifact/artifact.js';
import { obtainImage } from '../artifact/image-patch.js';
import { signatureChange } from '../artifact/pulled-signature.js';
import { ObjectUnpacker } from '../artifact/unpack.js';
import { algorithmOf } from '../../base/algorithms.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { openImage } from '../../formats/erofs/read/image.js';
import { readAsBuilt } from '../../formats/erofs/read/reader.js';
import type { NetworkOptions } from '../http/options.js';
import { publishImage } from '../../store/publish.js';
import { OutputFile } from '../../system/files/output-file.js';
import { paced } from '../../system/process/pace.js';
import { externalFiles } from '../../store/references.js';
import { checkSignature, readSignatureFile, signedHashes } from '../../formats/signature/check.js';
import { installWithSignature } from '../../formats/signature/install.js';
import { warnIfUnmountable } from '../../formats/signature/mountable.js';
import type { Amount } from '../../store/amount.js';
import type { LimitOptions } from '../../store/remove/limits.js';
import type { VerityMode } from '../../system/verity/kernel.js';
import { ArtifactMirror } from './artifact-mirror.js';
import { Fallback } from './fallback.js';
import { fillStore, type FetchResult } from './fill-store.js';

export interface PullResult extends Omit<FetchResult, 'dryRun'> {
  digest: string;
  manifestDigest: string;
  /** Where its signature was written. */
  signature: string | null;
  /** Those of the fetched objects that were made from patches. */
  patched: Amount;
  /** All that was downloaded or read from the artifact, without HTTP's headers. */
  bytesReceived: number;
}

/** What is to become of the unified kernel image (UKI) that came with an image. */
export interface UkiRequest {
  file: string;
  /** Throws unless the UKI boots that digest, and has any signature that was asked for. */
  check(data: Buffer, digest: string): void;
  /** Whether a signature was asked for. */
  isVouchedFor: boolean;
}

export interface PullRequest {
  /** The artifact's name. */
  source: string;
  /** Where the image goes. */
  image: string;
  /** The old image, if it is not the one that `image` replaces. */
  baseFile: string | undefined;
  store: string;
  verity: VerityMode;
  space: LimitOptions;
  expectedDigest: string | undefined;
  cert: string | undefined;
  /** A signature to use in place of the artifact's own. */
  signatureFile: string | undefined;
  uki: UkiRequest | undefined;
}

/**
 * Checks the artifact's UKI. Gives the function that puts it in place after `install` has done that for the image, so
 * that no boot entry ever names an image that is missing.
 */
async function obtainUki(
  artifact: Artifact,
  digest: string,
  uki: UkiRequest | undefined,
  run: NetworkOptions,
): Promise<(install: () => Promise<unknown>) => Promise<unknown>> {
  if (!uki) return (install) => install();
  const data = await artifact.readUki();
  withinFile(artifact.name, () => {
    if (!data) throw new ComposefsError('NOT_FOUND', 'it has no UKI; "cfs push --uki" adds one');
    uki.check(data, digest);
  });
  if (!uki.isVouchedFor)
    run.onWarning?.(
      "with no --uki-cert, whoever can write to the artifact's place chooses the UKI's kernel; only Secure Boot checks it",
    );
  // It is written first, so that a full boot partition shows before any change. No signal stops its last step.
  return (install) =>
    OutputFile.with(uki.file, {}, async (staged) => {
      await staged.write(data!);
      await install();
      await staged.commit();
    });
}

/** The image appears only once it has been checked, and the store has all of its objects. */
export async function pullImage(request: PullRequest, run: NetworkOptions): Promise<PullResult> {
  const { source, image, store, verity, space, expectedDigest, cert, signatureFile, baseFile, uki } = request;
  const artifact = await Artifact.open(source, run, expectedDigest);
  try {
    const digest = expectedDigest ?? artifact.claimedDigest;
    const { data, base } = await obtainImage(artifact, { output: image, baseFile }, run);
    await artifact.checkImage(data, digest);
    const hash = algorithmOf(digest);
    const carried =
      signatureFile === undefined
        ? await artifact.readSignature()
        : await readSignatureFile(signatureFile, run);
    const signed =
      cert === undefined
        ? undefined
        : await checkSignature(data, carried, signatureFile ?? source, cert, run);
    warnIfUnmountable(image, signedHashes(carried, signed), hash, run);
    const withUki = await obtainUki(artifact, digest, uki, run);
    if (!signed && !expectedDigest && !uki?.isVouchedFor)
      run.onWarning?.('with no --digest, --pin or --cert, whoever can write there chooses the image');

    const tree = await withinFile(source, () => paced(readAsBuilt(openImage(data)), run));
    const imageFiles = { image, tree, files: await paced(externalFiles(tree), run) };
    const unpacker = new ObjectUnpacker(artifact, run, base);
    let signature: string | null = null;
    const { ok, missing, fetched, present, failures, stoppedBy } = await fillStore(
      { directory: store, verity, space, dryRun: false },
      [imageFiles],
      new Fallback([new ArtifactMirror(source, run, { artifact, unpacker })]),
      run,
      async (writer) => {
        const write = (beforeNaming?: () => Promise<void>): Promise<unknown> =>
          publishImage(
            { hash, size: data.length, chunks: () => [data] },
            { output: image, imageVerity: verity, writer, beforeNaming },
            run,
          );
        const change = await signatureChange(image, data, carried, cert !== undefined, run);
        await withUki(() => (change ? installWithSignature(change, write, run) : write()));
        signature = change?.file ?? null;
      },
    );
    return {
      ok,
      digest,
      manifestDigest: artifact.manifestDigest,
      signature,
      missing,
      fetched,
      patched: unpacker.patched,
      bytesReceived: artifact.blobs.bytesReceived,
      present,
      failures,
      stoppedBy,
    };
  } finally {
    await artifact.close();
  }
}
