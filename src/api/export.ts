// The public function `exportImage`.
import { exportSource, type ExportResult } from '../build/export/export-source.js';
import type { FormatOptions } from '../build/export/format.js';
import { chooseFormat, type ExportFormat } from '../build/export/formats.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import type { StorePaths } from '../store/reader.js';
import { refuseOstreeRepository } from '../store/repository/recognise.js';
import { withOutput, type Output } from '../system/streams/given-streams.js';
import { argumentChecker } from './arguments/checker.js';
import { LIST, NUMBER, OUTPUT, runOf, TEXT, TEXTS } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface ExportOptions extends PinnedOptions, FormatOptions {
  /** The default is that of the output's extension. */
  format?: ExportFormat | undefined;
  /** Needed for an image or a dump, unless every file is inline. */
  store?: StorePaths | undefined;
}

const checkExportImageCall = argumentChecker<ExportOptions>('exportImage', [SOURCE, OUTPUT], {
  ...PINNED_OPTIONS,
  format: TEXT,
  store: TEXTS,
  compress: TEXT,
  clusterSize: NUMBER,
  label: TEXTS,
  uuid: TEXT,
  edition: NUMBER,
  endian: TEXT,
  base: TEXT,
  maxLayers: NUMBER,
  cmd: LIST,
  entrypoint: LIST,
  env: TEXTS,
});

/**
 * Writes a source's whole tree with its data, checking each file. `out` may be `-`, but not for a directory. With
 * `oci:`, `oci-archive:` or `docker://` in front, it names a container image.
 */
export async function exportImage(
  source: Input,
  out: Output,
  options: ExportOptions = {},
): Promise<ExportResult> {
  options = checkExportImageCall(source, out, options);
  const stores = [options.store ?? []].flat();
  return withOutput(out, runOf(options), async (output) => {
    refuseOstreeRepository(output);
    const resolved = resolveSource(source);
    const format = chooseFormat(typeof output === 'string' ? output : '-', options.format, options);
    // Where the source offers no choice, the platform only describes the output, and is none of a pin's business.
    const platform = format.output === 'container' && !resolved.platforms ? undefined : options.platform;
    return exportSource(
      resolved,
      { out: output, format, stores },
      await pinnedRequestOf(resolved, { ...options, platform }, 'nothing was exported'),
    );
  });
}
