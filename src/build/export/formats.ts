// The table of export formats, and the choice of one for an output.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { CRAMFS_FORMAT } from './cramfs/format.js';
import { DIRECTORY_FORMAT } from './directory/format.js';
import { EROFS_FORMAT } from './erofs/format.js';
import type { Format, FormatOptions, FormatWriter } from './format.js';
import { TAR_FORMAT } from './tar.js';

const FORMATS = {
  tar: TAR_FORMAT,
  directory: DIRECTORY_FORMAT,
  erofs: EROFS_FORMAT,
  cramfs: CRAMFS_FORMAT,
} satisfies Record<string, Format>;

export type ExportFormat = keyof typeof FORMATS;
export const EXPORT_FORMATS = Object.keys(FORMATS) as ExportFormat[];

/** A format whose options have been checked. */
export interface ChosenFormat {
  name: ExportFormat;
  isDirectory: boolean;
  hashes: Format['hashes'];
  write: FormatWriter;
}

function formatByName(out: string): ExportFormat {
  const found = EXPORT_FORMATS.find((name) => out.toLowerCase().endsWith(FORMATS[name].extension ?? '/'));
  if (found) return found;
  const extensions = EXPORT_FORMATS.flatMap((name) => FORMATS[name].extension ?? []);
  throw invalidOption(
    `${showText(out)} does not end in ${extensions.join(', ')} or a slash, so --format is needed`,
  );
}

function refuseOptionsOfOthers(chosen: ExportFormat, options: FormatOptions): void {
  for (const option of EXPORT_FORMATS.flatMap((name) => FORMATS[name].takes)) {
    const takers = EXPORT_FORMATS.filter((name) => FORMATS[name].takes.includes(option));
    if (options[option] === undefined || takers.includes(chosen)) continue;
    const flag = option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    throw invalidOption(`--${flag} is for ${takers.join(' and ')}, not for ${chosen}`);
  }
}

/** The format that was asked for, or else the one that the output's name implies. `out` is `-` for any stream. */
export function chooseFormat(
  out: string,
  named: ExportFormat | undefined,
  options: FormatOptions,
): ChosenFormat {
  const name = named ?? formatByName(out);
  if (!EXPORT_FORMATS.includes(name))
    throw invalidOption(`the format must be one of ${EXPORT_FORMATS.join(', ')}`);
  const format = FORMATS[name];
  const isDirectory = format.extension === undefined;
  if (out === '') throw invalidOption('the path of the output is empty');
  if (isDirectory && out === '-')
    throw invalidOption('cannot export a directory to standard output or a stream');
  refuseOptionsOfOthers(name, options);
  return { name, isDirectory, hashes: format.hashes, write: format.writerFor(options) };
}
