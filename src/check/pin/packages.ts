// The third file of a pin, which has the packages of the pinned tree and their paths.
// The pin does not name it, so releases that know nothing of it still read the pin.
import { existsSync } from 'node:fs';
import * as v from 'valibot';
import { ComposefsError } from '../../base/errors.js';
import { show, showText, typedPath } from '../../base/escape.js';
import { checkShape, parseJson } from '../../base/json.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { MANAGERS } from '../../formats/packages/database.js';
import type { PackageList } from '../../formats/packages/inventory.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';

const PACKAGES_VERSION = 1;
const MAX_SIZE = 500 << 20;

/** Bytes, which the file has with a dump's escapes. */
const escaped = v.pipe(
  v.string(),
  v.transform((text): string => typedPath(text)),
);
const manager = v.picklist(MANAGERS);

const PackagesFile = v.object({
  packagesVersion: v.literal(PACKAGES_VERSION),
  /** Of the image that the packages belong to. */
  digest: v.string(),
  packages: v.array(
    v.object({
      manager,
      name: escaped,
      version: escaped,
      variant: escaped,
      folder: v.optional(escaped),
      paths: v.array(escaped),
    }),
  ),
  bookkeeping: v.array(v.object({ manager, path: escaped })),
  faults: v.array(v.object({ manager: v.string(), place: escaped })),
});

/** A line for each path, so that git stores an update in proportion to what changed. */
export function formatPackages({ packages, bookkeeping, faults }: PackageList, digest: string): Buffer {
  const document: v.InferInput<typeof PackagesFile> = {
    packagesVersion: PACKAGES_VERSION,
    digest,
    packages: packages.map(({ manager, name, version, variant, folder, paths }) => ({
      manager,
      name: show(name),
      version: show(version),
      variant: show(variant),
      folder: folder && show(folder),
      paths: paths.map(show).sort(),
    })),
    bookkeeping: bookkeeping.map(({ manager, path }) => ({ manager, path: show(path) })),
    faults: faults.map(({ manager, place }) => ({ manager, place: show(place) })),
  };
  return Buffer.from(`${JSON.stringify(document, null, '\t')}\n`);
}

/** Undefined if the file is absent, or, with a warning, of no use. */
export async function readPackages(
  file: string,
  digest: string,
  run: RunOptions,
): Promise<PackageList | undefined> {
  if (!existsSync(file)) return undefined;
  try {
    const data = await readWholeFile(file, MAX_SIZE, 'INVALID_PIN', run);
    const { faults, ...read } = checkShape(PackagesFile, parseJson(data, 'INVALID_PIN'), 'INVALID_PIN');
    if (read.digest !== digest)
      throw new ComposefsError('INVALID_PIN', 'it belongs to another digest than the pin has');
    return {
      ...read,
      faults: faults.map((fault) => ({ ...fault, reason: 'they could not be read for the pin' })),
    };
  } catch (error) {
    checkAborted(run);
    if (!(error instanceof ComposefsError)) throw error;
    run.onWarning?.(`${showText(file)} is not used: ${error.message}`);
    return undefined;
  }
}
