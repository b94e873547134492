// Formats sizes, counts and columns for people to read.
import { plural } from '../../base/escape.js';
import type { WrittenContainer } from '../../build/export/format.js';

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  return power === 0
    ? plural(bytes, 'byte')
    : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGTP'[power - 1]}iB`;
}

export const formatAmount = ({ objects, bytes }: { objects: number; bytes: number }): string =>
  `${plural(objects, 'object')} (${formatBytes(bytes)})`;

export const formatEntries = (count: number): string => plural(count, 'entry', 'entries');

export const formatLayers = ({ layers, keptLayers, bytes, newBytes }: WrittenContainer): string =>
  `${plural(layers, 'layer')} (${formatBytes(bytes)})${keptLayers > 0 ? `, ${layers - keptLayers} of them new (${formatBytes(newBytes)})` : ''}`;

/** Lines of aligned columns. Those in `right` are aligned to the right, and the last is not padded. */
export function table(rows: readonly (readonly string[])[], right: readonly number[] = []): string[] {
  const widths: number[] = [];
  for (const row of rows)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  const pad = (cell: string, column: number, row: readonly string[]): string =>
    right.includes(column)
      ? cell.padStart(widths[column]!)
      : column === row.length - 1
        ? cell
        : cell.padEnd(widths[column]!);
  return rows.map((row) => row.map(pad).join('  '));
}

export const indent = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);
