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

/** The patches, and then a line for each file that has none. `patch` passes over those lines. */
export function* patchChunks(changes: readonly Change[], isTerminal: boolean): Generator<Buffer> {
  const patches = changes.flatMap(({ patch }) => patch ?? []);
  if (patches.length > 0) yield Buffer.from('\n');
  for (const patch of patches) {
    const bytes = typedPath(patch);
    yield isTerminal ? Buffer.from(bytes.replace(/[^\n]+/g, forTerminal)) : toBuffer(bytes);
  }
  const notes = changes.flatMap(({ path, noPatch }) =>
    noPatch ? `No patch for ${path}: ${noPatch.message}\n` : [],
  );
  if (notes.length > 0) yield Buffer.from(`\n${notes.join('')}`);
}
