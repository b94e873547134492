// Writes a pin file with all that belongs to it.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { invalidOption, orNothing, sourceChanged } from '../../base/errors.js';
import { plural, showText } from '../../base/escape.js';
import { onceEach, type RunOptions } from '../../base/run.js';
import { refuseOstreeRepository } from '../../store/repository/recognise.js';
import { headOfExisting } from '../../system/files/filesystem.js';
import { checkDestination } from '../../system/files/output-file.js';
import { flagsOfPin } from './advice.js';
import { readEarlierPin, type EarlierPin } from './earlier.js';
import { formatPins, parsePins, settingOfPin, type Pin } from './file.js';
import { makePin, type MadePin, type PinJob, type PinResult } from './make.js';
import { writeTogether } from './own-files.js';
import { besidePin, packagesPathOf } from './paths.js';
import { addedAndRemoved, findPin, joinPlatforms, platformsIn, platformsOf } from './platforms.js';

const PRIVATE_FILES_NAMED = 50;

/** An old manifest may have the text that a new pin hides. */
function warnOfUnusedFiles(file: string, { pins = [] }: EarlierPin, made: MadePin[], run: RunOptions): void {
  const used = new Set(made.flatMap(({ files }) => files.map(([path]) => basename(path))));
  const names = pins.flatMap(({ manifest }) =>
    manifest ? [manifest.path, packagesPathOf(manifest.path)] : [],
  );
  for (const path of names.filter((name) => !used.has(name)).map((name) => besidePin(file, name)))
    if (existsSync(path))
      run.onWarning?.(`${showText(path)} is no longer part of the pin, and can be removed`);
}

function warnOfDroppedOptions({ settings }: EarlierPin, pin: Pin, run: RunOptions): void {
  const kept = flagsOfPin(settingOfPin(pin));
  const isDropped = (flag: string): boolean =>
    !kept.includes(flag) && !(pin.allPlatforms && flag.startsWith('--platform='));
  const dropped = [...new Set(settings.flatMap(flagsOfPin))].filter(isDropped);
  if (dropped.length > 0) run.onWarning?.(`the earlier pin had ${dropped.join(' ')}, and this one has not`);
}

function warnOfPrivateFiles(manifest: string, paths: string[], run: RunOptions): void {
  if (paths.length === 0) return;
  const more = paths.length > PRIVATE_FILES_NAMED ? ', and more that --json lists' : '';
  run.onWarning?.(
    `${showText(manifest)} has the text of ${plural(paths.length, 'file')} that others may not read: ${paths.slice(0, PRIVATE_FILES_NAMED).join(', ')}${more}; before you commit it, pin again with --hide-private to keep that out`,
  );
}

async function platformsToPin({ source, request }: PinJob): Promise<string[]> {
  if (request.image.platform !== undefined) throw invalidOption('a pin of all platforms takes no --platform');
  const platforms = await platformsOf(source, request.run);
  if (platforms?.length) return platforms;
  throw invalidOption(
    `--all-platforms needs a container image for Linux in a registry or an OCI layout, and ${showText(source.name)} is none`,
  );
}

/** Pins a source. Of the pin and its other files, it writes only those that would change. */
export async function writePin(given: PinJob): Promise<PinResult> {
  const run = { ...given.request.run, onWarning: onceEach(given.request.run.onWarning) };
  const job = { ...given, request: { ...given.request, run } };
  const { file, allPlatforms, earlier } = job;
  if (file === '-') throw invalidOption('--pin needs a file, because the paths in it are relative to it');
  refuseOstreeRepository(file);
  checkDestination(file);
  const made: MadePin[] = [];
  for (const platform of allPlatforms ? await platformsToPin(job) : [undefined])
    made.push(await makePin(job, platform));
  const pins = made.map(({ pin }) => pin);
  if (new Set(pins.map(({ sourceDigest }) => sourceDigest)).size > 1)
    throw sourceChanged(showText(job.source.name));
  const text = formatPins(pins);
  const replaced = headOfExisting(file) && (await readEarlierPin(file, run).catch(() => undefined));
  if (replaced) warnOfDroppedOptions(replaced, parsePins(text, file)[0]!, run);
  const outdated = [...made.flatMap(({ files }) => files), [file, text] as [string, Buffer]].filter(
    ([path, data]) => !orNothing(() => statSync(path).isFile() && readFileSync(path).equals(data)),
  );
  await writeTogether(outdated, run);
  if (replaced) warnOfUnusedFiles(file, replaced, made, run);
  const results = made.map(({ result }) => ({ ...result, changed: outdated.length > 0 }));
  for (const { manifest, privateFiles } of results) warnOfPrivateFiles(manifest!, privateFiles, run);
  if (!allPlatforms) return results[0]!;
  const ofThisMachine = findPin(pins)?.options.platform;
  const changes = earlier && addedAndRemoved(platformsIn(earlier), platformsIn(pins));
  return joinPlatforms(results, ({ platform }) => Number(platform === ofThisMachine), changes);
}
