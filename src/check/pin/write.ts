// Makes a pin and its manifest from a source.
import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { ComposefsError, invalidOption, orNothing } from '../../base/errors.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { layOut } from '../../build/pipeline/lay-out.js';
import {
  entriesOf,
  planReading,
  resultOf,
  type DigestResult,
  type PlannedImage,
} from '../../build/pipeline/plan.js';
import { withReading, type PlanRequest } from '../../build/pipeline/read.js';
import { warnIfProfileLacks } from '../../build/pipeline/warnings.js';
import type { Reading } from '../../build/sources/reading.js';
import type { Source } from '../../build/sources/source.js';
import { dumpChunks } from '../../formats/dump/printer.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { flagsFor, withFilesMoved } from '../../formats/options/rules.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { refuseOstreeRepository } from '../../store/repository/recognise.js';
import { blake3 } from '../../system/blake3.js';
import { headOfExisting } from '../../system/files/filesystem.js';
import { checkDestination } from '../../system/files/output-file.js';
import { pacedItems } from '../../system/process/pace.js';
import { formatPin, readPin } from './file.js';
import { checkReplaceable, ownFilesIn, writeTogether } from './own-files.js';
import { manifestPathOf, pathFromPin, sourceTextFor } from './paths.js';

/** The time that a pin spends on looking inside files, since that only gives a warning. */
const LINT_SECONDS = 5;

export interface PinResult extends DigestResult {
  pin: string;
  manifest: string | null;
  /** False if both files were already as they should be. */
  changed: boolean;
}

async function warnOfDroppedOptions(file: string, applied: ImageOptions, run: RunOptions): Promise<void> {
  if (!headOfExisting(file)) return;
  const earlier = await readPin(file, run).catch(() => undefined);
  const kept = flagsFor(applied);
  const dropped = flagsFor(earlier?.options ?? {}).filter((flag) => !kept.includes(flag));
  if (dropped.length > 0) run.onWarning?.(`the earlier pin had ${dropped.join(' ')}, and this one has not`);
}

/** The dump of the pinned tree. Released pins of format 2 images list it as format 1 keeps it. */
async function manifestOf(planned: PlannedImage, run: RunOptions): Promise<Buffer> {
  const tree = await planned.storedTree();
  const listed =
    planned.formatVersion > 1
      ? await (await layOut(tree, { minVersion: 1 }, { signal: run.signal })).storedTree()
      : tree;
  const chunks = [];
  for await (const chunk of pacedItems(dumpChunks(listed), run)) chunks.push(chunk);
  return Buffer.concat(chunks);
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

/** Plans the image without the pin's own files, and warns of what would make its digest move. */
async function planPinned(
  source: Source,
  file: string,
  own: string[],
  given: PlanRequest,
  lints: boolean,
): Promise<PlannedImage> {
  const { run } = given;
  const image =
    own.length > 0
      ? { ...given.image, excludePaths: [...new Set([...(given.image.excludePaths ?? []), ...own])] }
      : given.image;
  const exclusion = await Exclusion.of(image);
  const wish = lints ? (await import('../contents/lint.js')).wishOfLint() : undefined;
  return withReading(source, { ...given, image, exclusion, wish, sifts: lints }, async (reading) => {
    const planned = await planReading(reading, given);
    exclusion?.warnOfUnused(run, own);
    warnIfProfileLacks(planned, run);
    await warnOfDroppedOptions(file, planned.applied, run);
    const risks = await source.fragileInputs?.(await planned.storedTree(), planned.applied, run);
    for (const { message } of risks ?? []) run.onWarning?.(message);
    if (lints) await warnOfContents(reading, planned);
    return planned;
  });
}

/** Pins a source. Of the pin and its manifest, it writes only those that would change. */
export async function writePin(
  source: Source,
  file: string,
  { manifest: hasManifest, lint = true }: { manifest: boolean; lint?: boolean | undefined },
  request: PlanRequest,
): Promise<PinResult> {
  const { run } = request;
  const manifestFile = hasManifest ? manifestPathOf(file) : null;
  if (file === '-') throw invalidOption('--pin needs a file, because the paths in it are relative to it');
  refuseOstreeRepository(file);
  checkDestination(file);
  const own = ownFilesIn(source, manifestFile ? [file, manifestFile] : [file], request);
  checkReplaceable(file, 'pin', /"pinVersion"/);
  if (manifestFile) checkReplaceable(manifestFile, 'manifest', /^\W{0,3}\/ \d+ 4\d{4} /m);
  const planned = await planPinned(source, file, own, request, lint && run.onWarning !== undefined);
  const digest = await planned.digest();
  const manifest =
    manifestFile === null ? null : { path: manifestFile, data: await manifestOf(planned, run) };
  const text = formatPin({
    digest,
    formatVersion: planned.formatVersion,
    options: withFilesMoved(planned.applied, (path) => pathFromPin(file, path)),
    source: sourceTextFor(file, source),
    sourceDigest: planned.manifestDigest,
    image: { size: planned.size, blake3: await blake3(planned.chunks(), run) },
    manifest: manifest && { path: basename(manifest.path), blake3: await blake3([manifest.data], run) },
  });
  const files: [string, Buffer][] = manifest
    ? [
        [manifest.path, manifest.data],
        [file, text],
      ]
    : [[file, text]];
  const outdated = files.filter(
    ([path, data]) => !orNothing(() => statSync(path).isFile() && readFileSync(path).equals(data)),
  );
  await writeTogether(outdated, run);
  return {
    ...resultOf(planned, digest, await entriesOf(planned)),
    pin: file,
    manifest: manifestFile,
    changed: outdated.length > 0,
  };
}
