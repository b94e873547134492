// The table of export formats, and the choice of one for an output.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { hasTransport } from '../../formats/input/container-name.js';
import { CONTAINER_FORMAT } from './container/format.js';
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
  oci: CONTAINER_FORMAT,
} satisfies Record<string, Format>;

export type ExportFormat = keyof typeof FORMATS;
export const EXPORT_FORMATS = Object.keys(FORMATS) as ExportFormat[];

/** A format whose options have been checked. */
export interface ChosenFormat {
  name: ExportFormat;
  output: Format['output'];
  hashes: Format['hashes'];
  write: FormatWriter;
}

function formatByName(out: string): ExportFormat {
  if (hasTransport(out)) return 'oci';
  const found = EXPORT_FORMATS.find((name) => out.toLowerCase().endsWith(FORMATS[name].extension ?? '\0'));
  if (found) return found;
  const extensions = EXPORT_FORMATS.flatMap((name) => (FORMATS[name].output ? [] : FORMATS[name].extension));
  throw invalidOption(
    `${showText(out)} does not end in ${extensions.join(', ')} or a slash, so --format is needed`,
  );
}

function refuseOptionsOfOthers(chosen: ExportFormat, options: FormatOptions): void {
  for (const option of EXPORT_FORMATS.flatMap((name) => FORMATS[name].takes)) {
    const takers = EXPORT_FORMATS.filter((name) => FORMATS[name].takes.includes(option));
    if (options[option] === undefined || takers.includes(chosen)) continue;
    const flag = option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    throw invalidOption(
      `--${flag} is for ${takers.join(', ').replace(/, (?!.*, )/, ' and ')}, not for ${chosen}`,
    );
  }
}

/** The format that was asked for, or else the one that the output's name implies. `out` is `-` for any stream. */
export function chooseFormat(
  out: string,
  named: ExportFormat | undefined,
  options: Parameters<Format['writerFor']>[0],
): ChosenFormat {
  const name = named ?? formatByName(out);
  if (!EXPORT_FORMATS.includes(name))
    throw invalidOption(`the format must be one of ${EXPORT_FORMATS.join(', ')}`);
  const format = FORMATS[name];
  const { output } = format;
  if (out === '') throw invalidOption('the path of the output is empty');
  if (output === 'directory' && out === '-')
    throw invalidOption('cannot export a directory to standard output or a stream');
  refuseOptionsOfOthers(name, options);
  // A base's files are told from the tree's by their digests.
  const hashes = options.base === undefined ? format.hashes : 'all';
  return { name, output, hashes, write: format.writerFor(options) };
}
