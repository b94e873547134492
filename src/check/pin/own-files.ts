// The care that writing a pin and its manifest takes: they may lie in the source, or take the place of other files.
import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { PlanRequest } from '../../build/pipeline/read.js';
import type { Source } from '../../build/sources/source.js';
import { checkDistinct, headOfExisting } from '../../system/files/filesystem.js';
import { OutputFile } from '../../system/files/output-file.js';

/** The paths of the pin's files within the source, to be left out: a pin cannot hold the digest of itself. */
export function ownFilesIn(
  source: Source,
  files: string[],
  { image, run, sourceDateEpoch }: PlanRequest,
): string[] {
  const { path } = source;
  if (path === undefined) return [];
  for (const file of files) checkDistinct(path, file);
  const inside = files.flatMap((file) => source.pathInTree?.(file) ?? []);
  if (inside.length === 0) return [];
  const clamp = image.clampMtime ?? sourceDateEpoch ?? Infinity;
  const isClamped = clamp * 1000 <= Math.min(Date.now(), statSync(dirname(files[0]!)).mtimeMs);
  if (!image.useEpoch && image.timestamp === undefined && !isClamped) {
    throw invalidOption(
      'the pin lies inside the source, so writing it would change a pinned mtime; pass --use-epoch, or put --pin elsewhere',
    );
  }
  const own = inside.map((way) => `/${showText(way)}`);
  run.onWarning?.(`the pin lies inside the source, so the tree leaves out ${own.join(' and ')}`);
  return own;
}

/** What the start of each kind of file has, even if the file is damaged. */
const MARKS = {
  pin: /"pinVersion"/,
  manifest: /^\W{0,3}\/ \d+ 4\d{4} /m,
  'list of packages': /"packagesVersion"/,
};

export function isReplaceable(path: string, what: keyof typeof MARKS): boolean {
  const text = headOfExisting(path)?.toString('latin1').replaceAll('\0', '');
  return text === undefined || MARKS[what].test(text);
}

/** Refuses to overwrite a file of another kind. */
export function checkReplaceable(path: string, what: keyof typeof MARKS): void {
  if (!isReplaceable(path, what))
    throw invalidOption(
      `${showText(path)} is there already, and is not a ${what}; remove it, or choose another --pin`,
    );
}

/** Writes the files, and names them in order once all are complete. The pin should come last. */
export async function writeTogether(
  files: [path: string, data: Buffer][],
  run: RunOptions,
  written: OutputFile[] = [],
): Promise<void> {
  const [next, ...rest] = files;
  if (!next) {
    for (const file of written) await file.commit();
    return;
  }
  await OutputFile.with(next[0], run, async (file) => {
    await file.write(next[1]);
    await writeTogether(rest, run, [...written, file]);
  });
}
