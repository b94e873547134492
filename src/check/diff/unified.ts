// Writes the unified diff of two texts, as GNU diff does and as GNU patch reads it.
import { structuredPatch } from 'diff';
import { asBytes, type Bytes } from '../../base/bytes.js';

const CONTEXT_LINES = 3;
const SHORT_ESCAPES: Record<string, string> = { '"': '\\"', '\\': '\\\\', '\n': '\\n', '\t': '\\t' };

/** A name in a header. One with a space or an odd byte is quoted as in C. */
function headerName(name: string): string {
  if (!/[^!-~]|["\\]/.test(name)) return name;
  const escape = (byte: string): string =>
    SHORT_ESCAPES[byte] ?? `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `"${name.replace(/[^ -~]|["\\]/g, escape)}"`;
}

/** A hunk's lines in one file. An empty range is named by the line before it. */
const range = (start: number, count: number): string =>
  count === 1 ? `${start}` : `${count === 0 ? start - 1 : start},${count}`;

/**
 * The diff of the file at `path`. Null stands for a side that lacks the file. Lines are compared as bytes, so the
 * encoding does not matter, and a CR is part of its line. Undefined if it takes more than `timeout` milliseconds.
 */
export function unifiedDiff(
  path: Bytes,
  before: Bytes | null,
  after: Bytes | null,
  timeout: number,
): Bytes | undefined {
  const options = { context: CONTEXT_LINES, timeout };
  const patch = structuredPatch('', '', before ?? '', after ?? '', undefined, undefined, options);
  if (!patch) return undefined;
  const lines = [
    `--- ${before === null ? '/dev/null' : headerName(`a${path}`)}`,
    `+++ ${after === null ? '/dev/null' : headerName(`b${path}`)}`,
    ...patch.hunks.flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
      `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@`,
      ...lines,
    ]),
  ];
  return asBytes(`${lines.join('\n')}\n`);
}
