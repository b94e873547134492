// The command `cfs inspect`.
import { inspect } from '../../api/inspect.js';
import { plural } from '../../base/escape.js';
import type { InspectResult } from '../../check/inspect/summary.js';
import type { ImageRecord } from '../../formats/erofs/check/record-map.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { heldPin, json, SOURCE_HELP } from '../arguments/flags.js';
import { imageFlags, withEnvironmentFor } from '../arguments/image-flags.js';
import { formatAmount, formatBytes, formatEntries, indent, table } from '../terminal/format.js';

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

export default command({
  summary: "Show the format version, digest, file counts and sizes of an image, or of any source's image",
  examples: ['cfs inspect rootfs.tar', 'cfs inspect image.cfs --layout'],
  args: { source: required(SOURCE_HELP) },
  flags: {
    layout: Flags.boolean({
      summary: 'Also list each record in the image file, such as an inode, with its offset and size',
    }),
    pin: heldPin,
    json,
    ...imageFlags,
  },
  async run({ args, options }, out) {
    const result = await inspect(args.source, withEnvironmentFor(args.source, options));
    const layout = (): string[] =>
      result.layout ? ['', '    offset   size  record', ...result.layout.map(recordLine)] : [];
    return out.report(result, () => [...figures(result), ...layout()]);
  },
});
