// Compares an image with its pin.
import { existsSync } from 'node:fs';
import { closing } from '../../base/closing.js';
import { invalidOption } from '../../base/errors.js';
import { shellWord, showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { LaidOutImage } from '../../build/pipeline/lay-out.js';
import type { PlannedImage } from '../../build/pipeline/plan.js';
import type { PlanRequest } from '../../build/pipeline/read.js';
import type { BuildTarget } from '../../build/pipeline/write-image.js';
import { GUESS_NOTHING } from '../../build/sources/kept-files.js';
import { LayerTrace } from '../../build/sources/oci/trace.js';
import { openReading, type Reading } from '../../build/sources/reading.js';
import type { Source, SourceTraits } from '../../build/sources/source.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { isLikeComposefsRs } from '../../formats/options/profiles.js';
import { releaseOf } from '../../formats/options/releases.js';
import { flagsFor, hasTimeOption, OPTION_NAMES, withFilesMoved } from '../../formats/options/rules.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import { blake3 } from '../../system/blake3.js';
import { paced } from '../../system/process/pace.js';
import type { DataWishes, ReadSide } from '../contents/changes.js';
import { compare } from '../diff/compare.js';
import { hasOtherData, sideOf } from '../diff/side.js';
import type { DiffResult } from '../diff/types.js';
import { DEFAULT_PIN, readPin, type Pin } from './file.js';
import { openManifest, type PinManifest } from './manifest.js';
import { besidePin, pathFromPin } from './paths.js';
import { PinMismatchError, type CheckResult } from './result.js';

/** The shell command that pins the source with those flags. Null for a source that has no name. */
function pinCommand(
  file: string,
  flags: string[],
  { text }: Source,
  { plainHttp }: NetworkOptions,
): string | null {
  if (text === undefined) return null;
  return [
    `cfs pin ${shellWord(text)}`,
    ...flags,
    ...(plainHttp ? ['--plain-http'] : []),
    ...(file === DEFAULT_PIN ? [] : [`--pin=${shellWord(file)}`]),
  ].join(' ');
}

/** The command that pins the source as it is now. */
function acceptCommand(
  file: string,
  { options, manifest }: Pin,
  source: Source,
  run: RunOptions,
): string | null {
  const command = pinCommand(file, flagsFor(options), source, run);
  const usesEnvironment = process.env.SOURCE_DATE_EPOCH && !hasTimeOption(options);
  return (
    command &&
    `${usesEnvironment ? 'env -u SOURCE_DATE_EPOCH ' : ''}${command}${manifest ? '' : ' --no-manifest'}`
  );
}

/** The source's reading, and what to do with its data if the digest has moved. */
export interface DataOfCheck extends DataWishes {
  reading: Reading;
  /** Where the pinned files' data may be. */
  stores: readonly string[];
}

/** The manifest has the data of small files, and the stores may have the rest. */
async function addFromDataOf(
  diff: DiffResult,
  pinned: SortedTree,
  now: ReadSide,
  wishes: DataOfCheck,
): Promise<void> {
  const traits: SourceTraits = { kind: 'dump', noun: 'a list of digests', hasData: false };
  const source = {
    name: 'the manifest',
    read: () => Promise.resolve({ traits, tree: () => Promise.resolve(pinned) }),
  };
  const { image, hash, run } = now.reading.request;
  const reading = await openReading(
    source,
    { image, hash, run },
    { stores: wishes.stores, wish: GUESS_NOTHING },
  );
  const { addFromData } = await import('../contents/changes.js');
  await closing(reading.data, () => addFromData(diff, { tree: pinned, reading, image }, now, wishes));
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
  const listed = digest !== pin.digest || manifest.state === 'edited' ? await manifest.tree() : undefined;
  const pinned = listed && {
    tree: listed,
    digest: pin.digest,
    hash: planned.hash,
    formatVersion: pin.formatVersion,
  };
  const diff = pinned ? await paced(compare(pinned, await sideOf(planned), pin.options), run) : null;
  if (diff && data && (data.patch || data.explain !== false) && hasOtherData(diff, data.patch)) {
    const now = { tree: await planned.storedTree(), reading: data.reading, image: planned.applied };
    await addFromDataOf(diff, listed!, now, data);
  }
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
  const cure = diff?.cure && pinCommand(file, ['--update', ...diff.cure.options], source, run);
  const hasMoved =
    source.text === pin.source &&
    pin.sourceDigest !== undefined &&
    pin.sourceDigest !== planned.manifestDigest;
  const ok = digest === pin.digest && problems.length === 0;
  return {
    ok,
    pin: file,
    expected: pin.digest,
    digest,
    manifest,
    problems,
    diff,
    accept: ok ? null : acceptCommand(file, pin, source, run),
    ...(cure && { cure }),
    ...(hasMoved && { moved: { from: pin.sourceDigest!, to: planned.manifestDigest! } }),
  };
}

/** Throws if an image option that was given differs from the pin's. */
function checkAgreement(file: string, pin: Pin, options: ImageOptions): void {
  const typed = withFilesMoved(options, (path) => besidePin(file, pathFromPin(file, path)));
  const inPin = {
    ...pin.options,
    ...(isLikeComposefsRs(pin.options) && { composefsRs: releaseOf(pin.options) }),
  };
  for (const name of OPTION_NAMES) {
    const asGiven = name === 'hash' ? { ...typed, profile: pin.options.profile } : typed;
    const [given, pinned] = [asGiven, inPin].map((from) => flagsFor(from, [name]).join(' '));
    const isGiven = given !== '' || (name === 'hash' && options.hash !== undefined);
    if (isGiven && given !== pinned)
      throw invalidOption(
        `${given || '--hash'} differs from the options in ${showText(file)}; leave it out, or pin again`,
      );
  }
}

/** Refuses options that the pin does not have. It reads the pin only if there are any, because that may be a pipe. */
export async function checkAgainstPin(
  file = DEFAULT_PIN,
  image: ImageOptions,
  run: RunOptions,
): Promise<void> {
  if (image.hash || flagsFor(image).length > 0) checkAgreement(file, await readPin(file, run), image);
}

/** The request with which a build follows a pin, and the step that stops it on a mismatch. */
export async function holdToPin(
  file: string,
  given: PlanRequest,
  store: string | undefined,
): Promise<{ request: PlanRequest; approve: BuildTarget['approve'] }> {
  const pin = await readPin(file, given.run);
  checkAgreement(file, pin, given.image);
  return {
    request: {
      ...given,
      image: pin.options,
      sourceDateEpoch: undefined,
      trace: new LayerTrace(),
      wish: GUESS_NOTHING,
    },
    async approve(planned, reading) {
      // The store may still have the files of the pinned build.
      const stores = store !== undefined && existsSync(store) ? [store] : [];
      const result = await judge(file, pin, planned, { reading, stores });
      if (!result.ok) throw new PinMismatchError(result);
    },
  };
}
