// Gets an artifact's image for a pull: from the old image and a patch where that works, and otherwise whole.
import { algorithmOf, type HashAlgorithm } from '../../base/algorithms.js';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { BundleReader, oldDataOf } from '../delta/apply.js';
import { BundleSplitter, SEGMENT, unpackBundle } from '../delta/bundle.js';
import { BadPatch } from '../delta/numbers.js';
import { paced, pause } from '../../system/process/pace.js';
import type { Descriptor } from '../oci/documents.js';
import { isRegular, readImageFile } from '../../formats/input/image-file.js';
import { verityDigest } from '../../system/verity/hasher.js';
import type { Artifact } from './artifact.js';
import { isAboutSource } from './blob-parts.js';

/** The image that the machine may have already. One that the user did not name need not exist. */
interface OldImage {
  path: string;
  isNamed: boolean;
}

export interface ObtainedImage {
  data: Buffer;
  /** The digest of the old image, if the artifact has patches from it. */
  base: string | undefined;
}

/** A file that is damaged counts as absent, unless the user named it and the artifact cannot do without it. */
async function readOld(
  { hasWholeImage }: Artifact,
  { path, isNamed }: OldImage,
  run: RunOptions,
): Promise<Buffer | undefined> {
  if (!isRegular(path)) return isNamed ? readImageFile(path, run) : undefined;
  return readImageFile(path, run).catch((error: unknown) => {
    if (!isAboutSource(error) || (isNamed && !hasWholeImage)) throw error;
    if (isNamed) run.onWarning?.(`${error.message}; the whole image is downloaded`);
    return undefined;
  });
}

async function patched(artifact: Artifact, patch: Descriptor, old: Buffer, run: RunOptions): Promise<Buffer> {
  const image = Buffer.allocUnsafeSlow(artifact.imageSize);
  let done = 0;
  await artifact.reading(patch, async (stream) => {
    const splitter = new BundleSplitter();
    done = 0;
    for await (const chunk of stream.chunks())
      for (const bundle of splitter.take(chunk)) {
        if (done >= image.length) throw new BadPatch('it goes on after the end of the image');
        new BundleReader(await unpackBundle(bundle)).next(
          image.subarray(done, (done += SEGMENT)),
          oldDataOf(old),
        );
        await pause(run);
      }
  });
  if (done < image.length) throw new BadPatch('it ends too early');
  const { claimedDigest } = artifact;
  if ((await paced(verityDigest([image], algorithmOf(claimedDigest)), run)) !== claimedDigest)
    throw new BadPatch('it makes an image with another digest');
  return image;
}

/** The error for an update that has its image only as a patch from images that are not at hand. */
function lacksBase(
  { name, deltas }: Artifact,
  { path }: OldImage,
  found: string | undefined,
): ComposefsError {
  const state =
    found === undefined ? `there is none at ${showText(path)}` : `${showText(path)} has the digest ${found}`;
  return new ComposefsError(
    'NOT_FOUND',
    `${showText(name)} is an update, which needs the image ${deltas.map(({ base }) => base).join(' or ')}, and ${state}; name that image's file with --base, or push again with no --base`,
    { file: name },
  );
}

/** The file's data, if it is the artifact's image already. */
async function readIfCurrent(artifact: Artifact, path: string, run: RunOptions): Promise<Buffer | undefined> {
  const { claimedDigest } = artifact;
  const data = await readOld(artifact, { path, isNamed: false }, run);
  const digest = data && (await paced(verityDigest([data], algorithmOf(claimedDigest)), run));
  return digest === claimedDigest ? data : undefined;
}

/**
 * `output` is where the image is to go, and holds the old image unless there is a `baseFile`. The caller still has to
 * check the image against the digest that it trusts.
 */
export async function obtainImage(
  artifact: Artifact,
  { output, baseFile }: { output: string; baseFile: string | undefined },
  run: RunOptions,
): Promise<ObtainedImage> {
  const { deltas, name } = artifact;
  const oldImage = { path: baseFile ?? output, isNamed: baseFile !== undefined };
  // A pull that is repeated needs no old image, which may be gone by then.
  const current = oldImage.isNamed && (await readIfCurrent(artifact, output, run));
  if (current) return { data: current, base: undefined };
  if (deltas.length === 0 && !oldImage.isNamed) return { data: await artifact.readImage(), base: undefined };
  const old = await readOld(artifact, oldImage, run);
  const digests = new Map<HashAlgorithm, string>();
  for (const hash of new Set([artifact.claimedDigest, ...deltas.map(({ base }) => base)].map(algorithmOf)))
    if (old) digests.set(hash, await paced(verityDigest([old], hash), run));
  const isOld = (digest: string): boolean => digests.get(algorithmOf(digest)) === digest;
  if (old && isOld(artifact.claimedDigest)) return { data: old, base: undefined };

  const delta = deltas.find(({ base }) => isOld(base));
  try {
    if (old && delta?.imagePatch)
      return { data: await patched(artifact, delta.imagePatch, old, run), base: delta.base };
  } catch (error) {
    if (!(error instanceof BadPatch) && !isAboutSource(error)) throw error;
    const fault = `the patch for the image cannot be used: ${error.message}`;
    if (!artifact.hasWholeImage)
      throw new ComposefsError('INVALID_ARCHIVE', `${showText(name)}: ${fault}`, { file: name });
    run.onWarning?.(`${fault}; the whole image is downloaded`);
  }
  if (!artifact.hasWholeImage && deltas.length > 0)
    throw lacksBase(artifact, oldImage, [...digests.values()][0]);
  if (old && !delta && oldImage.isNamed)
    run.onWarning?.(`${showText(name)} has no patches from ${showText(oldImage.path)}`);
  return { data: await artifact.readImage(), base: delta?.base };
}
