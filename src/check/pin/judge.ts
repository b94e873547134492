// Compares an image with its pin.
import { closing } from '../../base/closing.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { LaidOutImage, PlannedImage } from '../../build/pipeline/lay-out.js';
import type { Reading } from '../../build/sources/reading.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { blake3 } from '../../system/blake3.js';
import { paced } from '../../system/process/pace.js';
import { compare } from '../diff/compare.js';
import { sideOf } from '../diff/side.js';
import type { DiffResult } from '../diff/types.js';
import { sideOfReading, type ReviewOptions } from '../review.js';
import { acceptCommand, pinCommand } from './advice.js';
import type { Pin } from './file.js';
import { withTextsFrom } from './hidden.js';
import { manifestOf, openManifest, type PinManifest } from './manifest.js';
import type { CheckResult } from './result.js';
import { reviewPinned, sideOfPin } from './side.js';

/** The source's reading, and what to do with it if the digest has moved. */
export interface DataOfCheck extends ReviewOptions {
  reading: Reading;
  /** Where the pinned files' data may be. */
  stores: readonly string[];
  /** Also see that the manifest lists the pinned tree, since a reviewer may go by the manifest alone. */
  provesManifest?: boolean;
}

/** The differences from the tree of a manifest to an image. */
export async function diffFromManifest(
  pin: Pin,
  manifest: { path: string; tree: SortedTree },
  planned: PlannedImage,
  data: DataOfCheck,
): Promise<DiffResult> {
  const { reading, stores } = data;
  const pinned = await sideOfPin('the manifest', pin, manifest, { stores, run: reading.request.run });
  return closing(pinned.reading.data, async () =>
    reviewPinned(pinned, await sideOfReading(planned, reading), data),
  );
}

export interface PinComparison {
  digest: string;
  /** What is wrong with the pin's own files. */
  problems: string[];
  manifest: PinManifest['state'];
  diff: DiffResult | null;
}

/** Holds an image to a pin. The diff is from the manifest, and is made only if something is wrong. */
export async function compareWithPin(
  file: string,
  pin: Pin,
  planned: LaidOutImage & Partial<PlannedImage>,
  run: RunOptions,
  data?: DataOfCheck,
): Promise<PinComparison> {
  const digest = await planned.digest();
  const manifest = await openManifest(file, pin, run);
  const problems = manifest.state === 'edited' ? [manifest.message!] : [];
  if (manifest.state === 'missing') run.onWarning?.(manifest.message!);
  const { size, formatVersion } = planned;
  if (
    digest === pin.digest &&
    (size !== pin.image.size ||
      formatVersion !== pin.formatVersion ||
      (await blake3(planned.chunks(), run)) !== pin.image.blake3)
  ) {
    problems.push(
      `${showText(file)} has been edited: its digest is right, but the image's size, format version or BLAKE3 is not`,
    );
  }
  const isInDoubt = async (): Promise<boolean> =>
    data?.provesManifest === true &&
    manifest.chunks !== undefined &&
    !(await manifestOf(planned as PlannedImage, data.reading, pin.manifest!.hidesPrivate)).data.equals(
      Buffer.concat(manifest.chunks),
    );
  const isWrong = digest !== pin.digest || manifest.state === 'edited';
  const tree = isWrong || (await isInDoubt()) ? await manifest.tree() : undefined;
  let diff: DiffResult | null = null;
  if (tree && data)
    diff = await diffFromManifest(pin, { path: manifest.path, tree }, planned as PlannedImage, data);
  else if (tree) {
    const now = await sideOf(planned);
    const pinned = { ...pin, hash: planned.hash, tree: withTextsFrom(tree, now.tree) };
    diff = await paced(compare(pinned, now, pin.options), run);
  }
  if (!isWrong && !diff?.changes.length) diff = null;
  if (!isWrong && diff)
    problems.push(
      `the manifest ${showText(manifest.path)} lists another tree than the pinned digest stands for`,
    );
  return { digest, problems, manifest: manifest.state, diff };
}

/** The result of a check: how the image compares with the pin, and the command that would accept it. */
export async function judge(
  file: string,
  pin: Pin,
  planned: PlannedImage,
  data: DataOfCheck,
): Promise<CheckResult> {
  const { source, request } = data.reading;
  const { run } = request;
  const { digest, problems, manifest, diff } = await compareWithPin(file, pin, planned, run, data);
  // One platform's tree cannot replace a pin of all.
  const canAccept = !pin.allPlatforms || planned.otherPlatforms !== undefined;
  const stores = diff?.packages && !planned.traits.hasData ? data.stores : [];
  const cure = canAccept && diff?.cure && pinCommand(file, ['--update', ...diff.cure.options], source, run);
  const hasMoved =
    source.text === pin.source &&
    pin.sourceDigest !== undefined &&
    pin.sourceDigest !== planned.manifestDigest;
  const isAsPinned = digest === pin.digest && problems.length === 0;
  const { platform } = pin.options;
  const { otherPlatforms = [] } = planned;
  return {
    ok: isAsPinned || (problems.length === 0 && diff?.policy?.ok === true),
    pin: file,
    expected: pin.digest,
    digest,
    manifest,
    problems,
    diff,
    accept: isAsPinned || !canAccept ? null : acceptCommand(file, pin, source, run, stores),
    ...(cure && { cure }),
    ...(platform !== undefined && { platform }),
    ...(!pin.allPlatforms && otherPlatforms.length > 0 && { otherPlatforms }),
    ...(hasMoved && { moved: { from: pin.sourceDigest!, to: planned.manifestDigest! } }),
  };
}
