// The command `cfs inspect`.
import { plural } from '../../base/escape.js';
import { CfsCommand } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { hash, json } from '../arguments/flags.js';
import { formatAmount, formatBytes, formatEntries, indent, table } from '../terminal/format.js';
import type { ImageRecord } from '../../formats/erofs/check/record-map.js';
import type { InspectResult } from '../../check/inspect/summary.js';
import { inspect } from '../../api/inspect.js';

function figures(result: InspectResult): string[] {
  const { types, hardlinks, whiteouts, objectHashes, filesWithoutDigest } = result;
  const counts = Object.entries({ ...types, hardlink: hardlinks }).filter(([, count]) => count > 0);
  const kinds = counts.map(([type, count]) =>
    plural(count, type.replace('-', ' '), type === 'directory' ? 'directories' : undefined),
  );
  const digests = [
    ...objectHashes,
    ...(filesWithoutDigest > 0 ? [`none for ${plural(filesWithoutDigest, 'file')}`] : []),
  ];
  return [
    ...table([
      ['format version', String(result.formatVersion)],
      ['digest', `${result.hash}:${result.digest}`],
      ['image size', formatBytes(result.size)],
      ['entries', `${formatEntries(result.entries)}: ${kinds.join(', ')}`],
      ...(whiteouts > 0 ? [['whiteouts', String(whiteouts)]] : []),
      ['inline data', formatBytes(result.inlineBytes)],
      ['external data', formatBytes(result.externalBytes)],
      ['distinct objects', formatAmount({ objects: result.objects, bytes: result.objectBytes })],
      ['saved by sharing', formatBytes(result.savedBytes)],
      ['file digests', digests.join(', ') || 'none'],
    ]),
    '',
    'largest directories, with the size of the files directly in them:',
    ...indent(
      table(
        result.largestDirectories.map(({ entries, bytes, path }) => [
          formatEntries(entries),
          formatBytes(bytes),
          path,
        ]),
        [0, 1],
      ),
    ),
  ];
}

function recordLine({ offset, size, kind, path, fields }: ImageRecord): string {
  const details = Object.entries(fields)
    .filter(([, value]) => value !== '')
    .map(([name, value]) => `${name}=${value}`);
  return `${String(offset).padStart(10)} ${String(size).padStart(6)}  ${kind.padEnd(12)}  ${[path ?? [], details].flat().join(' ')}`;
}

export default class Inspect extends CfsCommand {
  static override summary = "Show an image's format version, digest, file counts and sizes";
  static override examples = ['cfs inspect image.cfs', 'cfs inspect image.cfs --layout'];
  static override args = { image: required('the image file') };
  static override flags = {
    layout: Flags.boolean({
      summary: 'Also list each record in the image file, such as an inode, with its offset and size',
    }),
    hash: hash("The hash algorithm for the image's digest (default: sha256)"),
    json,
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Inspect);
    const result = await inspect(args.image, {
      ...this.runOptions(),
      layout: flags.layout,
      hash: flags.hash,
    });
    const layout = (): string[] =>
      result.layout ? ['', '    offset   size  record', ...result.layout.map(recordLine)] : [];
    return this.report(flags, result, () => [...figures(result), ...layout()]);
  }
}
