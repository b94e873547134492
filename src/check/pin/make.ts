// Makes the pin of one platform, and its other files, from a source.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { ComposefsError } from '../../base/errors.js';
import { checkAborted } from '../../base/run.js';
import type { PlannedImage } from '../../build/pipeline/lay-out.js';
import { entriesOf, planReading, resultOf, type DigestResult } from '../../build/pipeline/plan.js';
import { withReading, type PlanRequest } from '../../build/pipeline/read.js';
import { warnIfProfileLacks } from '../../build/pipeline/warnings.js';
import { GUESS_NOTHING, type Wish } from '../../build/sources/kept-files.js';
import { LayerTrace } from '../../build/sources/oci/trace.js';
import type { Reading } from '../../build/sources/reading.js';
import type { Source } from '../../build/sources/source.js';
import { withFilesMoved } from '../../formats/options/rules.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { blake3 } from '../../system/blake3.js';
import type { DiffResult, OfPlatforms } from '../diff/types.js';
import { describeUnread, readInventory, wishOfPackages } from '../packages/read.js';
import type { Pin, PinSetting } from './file.js';
import { diffFromManifest } from './judge.js';
import { manifestOf, openManifest } from './manifest.js';
import { checkReplaceable, isReplaceable, ownFilesIn } from './own-files.js';
import { manifestPathOf, packagesPathOf, pathFromPin, sourceTextFor } from './paths.js';
import { platformOf, warnOfOtherPlatforms } from './platforms.js';
import { withOptionChanges } from './side.js';

/** The time that a pin spends on looking inside files, since that only gives a warning. */
const LINT_SECONDS = 5;

export interface PinResult extends DigestResult, OfPlatforms<PinResult> {
  pin: string;
  manifest: string | null;
  /** The file with the tree's packages. Null if the tree has none, or the pin no manifest. */
  packages: string | null;
  /** False if all the files were already as they should be. */
  changed: boolean;
  /** The files whose text is in the manifest, though others may not read them. */
  privateFiles: string[];
  /** From `updatePin`, if the digest has moved: the differences that it accepts. */
  diff?: DiffResult;
}

export interface PinJob extends Omit<PinSetting, 'source' | 'options'> {
  file: string;
  source: Source;
  request: PlanRequest;
  lint: boolean | undefined;
  /** The pins that an update replaces. */
  earlier?: Pin[] | undefined;
}

/** All that is to be written for one platform. */
export interface MadePin {
  pin: Pin;
  files: [path: string, data: Buffer][];
  result: Omit<PinResult, 'changed'>;
}

/** Warns in one line of what `lint` finds inside files. The pin is right whatever happens here. */
async function warnOfContents(reading: Reading, planned: PlannedImage): Promise<void> {
  const { run } = reading.request;
  if (!reading.data.isHeld) return;
  try {
    const { lintReading } = await import('../contents/lint.js');
    const { findings, cure, notLookedInto } = await lintReading(reading, planned, [], LINT_SECONDS);
    if (notLookedInto.length > 0)
      run.onWarning?.('some files were not looked into; "cfs lint" allows more time, and says which');
    if (findings.length === 0) return;
    const advice = cure.length > 0 ? `add ${cure.join(' ')}, and see` : 'see';
    run.onWarning?.(
      `the tree has what the next build will change, or should not ship: ${findings.map(({ message }) => message).join('; ')}; ${advice} "cfs lint"`,
    );
  } catch (error) {
    checkAborted(run);
    if (!(error instanceof ComposefsError)) throw error;
    run.onWarning?.(`the files were not looked into: ${error.message}`);
  }
}

/** The file of packages, unless the tree has no database that can be read. */
async function packagesOf(
  planned: PlannedImage,
  reading: Reading,
  digest: string,
): Promise<Buffer | undefined> {
  const inventory = await readInventory({ tree: await planned.storedTree(), reading });
  for (const message of describeUnread(inventory.faults, reading.source.name))
    reading.request.run.onWarning?.(message);
  return inventory.packages.length > 0
    ? (await import('./packages.js')).formatPackages(inventory, digest)
    : undefined;
}

/** What an update accepts. It looks into no file, which might mean reading an archive again. */
async function acceptedDiff(
  { file, request }: PinJob,
  old: Pin,
  pin: Pin,
  planned: PlannedImage,
  reading: Reading,
): Promise<DiffResult | undefined> {
  const { run } = reading.request;
  const { state, message, path, tree } = await openManifest(file, old, run);
  if (message !== undefined) run.onWarning?.(`${message}, so the differences cannot be shown`);
  if (state !== 'intact') return undefined;
  const data = { reading, stores: request.stores ?? [], explain: false };
  const diff = await diffFromManifest(old, { path, tree: (await tree())! }, planned, data);
  return withOptionChanges(diff, { file, pin: old }, { file, pin: { ...pin, options: planned.applied } });
}

/** Plans the image without the pin's own files, and warns of what would make its digest move. */
export async function makePin(job: PinJob, platform: string | undefined): Promise<MadePin> {
  const { file, source, hidePrivate, allPlatforms, request: given } = job;
  const { run } = given;
  const manifestFile = job.hasManifest ? manifestPathOf(file, platform) : null;
  const packagesFile = manifestFile && packagesPathOf(manifestFile);
  const own = ownFilesIn(source, manifestFile ? [file, manifestFile] : [file], given);
  checkReplaceable(file, 'pin');
  if (manifestFile) checkReplaceable(manifestFile, 'manifest');
  // Only the tree shows whether there will be a file of packages to leave out.
  const third =
    own.length > 0 && packagesFile && isReplaceable(packagesFile, 'list of packages')
      ? [packagesPathOf(own.at(-1)!)]
      : [];
  const excluding = (paths: string[]): string[] => [
    ...new Set([...(given.image.excludePaths ?? []), ...paths]),
  ];
  const image = {
    ...given.image,
    ...(platform !== undefined && { platform }),
    ...(own.length > 0 && { excludePaths: excluding([...own, ...third]) }),
  };
  const exclusion = await Exclusion.of(image);
  const lints = job.lint !== false && run.onWarning !== undefined;
  const ofLint = lints ? (await import('../contents/lint.js')).wishOfLint() : GUESS_NOTHING;
  const wish: Wish = (passing, kept) => ofLint(passing, kept) || wishOfPackages(passing, kept);
  const trace = job.earlier && new LayerTrace();

  return withReading(source, { ...given, image, exclusion, wish, sifts: lints, trace }, async (reading) => {
    const planned = await planReading(reading, given);
    exclusion?.warnOfUnused(run, [...own, ...third]);
    warnIfProfileLacks(planned, run);
    if (!allPlatforms) warnOfOtherPlatforms(planned, run);
    const risks = await source.fragileInputs?.(await planned.storedTree(), planned.applied, run);
    for (const { message } of risks ?? []) run.onWarning?.(message);
    if (lints) await warnOfContents(reading, planned);

    const digest = await planned.digest();
    const manifest = manifestFile === null ? undefined : await manifestOf(planned, reading, hidePrivate);
    const packages = manifest && (await packagesOf(planned, reading, digest));
    const files: MadePin['files'] = manifest ? [[manifestFile!, manifest.data]] : [];
    if (packages) {
      checkReplaceable(packagesFile!, 'list of packages');
      files.push([packagesFile!, packages]);
    }
    const options = withFilesMoved(planned.applied, (path) => pathFromPin(file, path));
    if (third.length > 0 && !packages && !existsSync(packagesFile!)) options.excludePaths = excluding(own);
    const pin: Pin = {
      digest,
      formatVersion: planned.formatVersion,
      options,
      source: sourceTextFor(file, source),
      sourceDigest: planned.manifestDigest,
      image: { size: planned.size, blake3: await blake3(planned.chunks(), run) },
      manifest: manifest
        ? {
            path: basename(manifestFile!),
            blake3: await blake3([manifest.data], run),
            ...(hidePrivate && { hidesPrivate: true }),
          }
        : null,
      allPlatforms,
    };
    const old = job.earlier?.find(
      (one) =>
        !(allPlatforms || one.allPlatforms) || [platformOf({ options }), undefined].includes(platformOf(one)),
    );
    const diff =
      old && old.digest !== digest ? await acceptedDiff(job, old, pin, planned, reading) : undefined;
    const result = {
      ...resultOf(planned, digest, await entriesOf(planned)),
      pin: file,
      manifest: manifestFile,
      packages: packages ? packagesFile : null,
      privateFiles: manifest && !hidePrivate ? manifest.privateFiles : [],
      ...(options.platform !== undefined && { platform: options.platform }),
      ...(diff && { diff }),
    };
    return { pin, files, result };
  });
}
