// The text of `cfs diff --patch`: exact bytes for a file or a pipe, and escaped ones for a terminal.
import { toBuffer } from '../../base/bytes.js';
import { show, typedPath } from '../../base/escape.js';
import type { Change } from '../../check/diff/types.js';
import { paint } from '../terminal/output.js';

const COLOURS = { '+': 'green', '-': 'red', '@': 'yellow' } as const;

/** Tabs and backslashes cannot act on a terminal, and source code is hard to read with them escaped. */
function forTerminal(line: string): string {
  const shown = line.replace(/[^\t\\]+/g, show);
  const colour = COLOURS[line[0] as keyof typeof COLOURS];
  return colour ? paint(colour, shown) : shown;
}

function chunkOf(patch: string, isTerminal: boolean, prefix = ''): Buffer {
  const lines = typedPath(patch).replace(
    /[^\n]+/g,
    (line) => prefix + (isTerminal ? forTerminal(line) : line),
  );
  return isTerminal ? Buffer.from(lines) : toBuffer(lines);
}

/**
 * The patches, then those of texts inside other files, and then a line for each file that has none. `patch` passes
 * over those lines, and over the inner patches, because each of their lines starts with a bar.
 */
export function* patchChunks(changes: readonly Change[], isTerminal: boolean): Generator<Buffer> {
  const patches = changes.flatMap(({ patch }) => patch ?? []);
  if (patches.length > 0) yield Buffer.from('\n');
  for (const patch of patches) yield chunkOf(patch, isTerminal);
  for (const { patch } of changes.flatMap(({ inside }) => inside?.patches ?? []))
    if (patch !== undefined) yield* [Buffer.from('\n'), chunkOf(patch, isTerminal, '| ')];
  const notes = changes.flatMap(({ path, noPatch, inside }) =>
    (inside?.patches ?? [{ member: '', noPatch }]).flatMap(({ member, noPatch }) =>
      noPatch ? `No patch for ${path}${member && `!${member}`}: ${noPatch.message}\n` : [],
    ),
  );
  if (notes.length > 0) yield Buffer.from(`\n${notes.join('')}`);
}
