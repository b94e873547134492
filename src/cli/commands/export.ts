// The command `cfs export`.
import { exportImage } from '../../api/export.js';
import { invalidOption } from '../../base/errors.js';
import { plural } from '../../base/escape.js';
import { CODECS } from '../../build/export/erofs/codecs.js';
import { ENDIANS } from '../../build/export/format.js';
import { EXPORT_FORMATS } from '../../build/export/formats.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { heldPin, json, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { formatBytes, formatEntries } from '../terminal/format.js';
import { isStandardOutput, refuseTerminal } from '../terminal/output.js';

export default command({
  summary: "Write a source's files as a tar, a directory, or an EROFS or cramfs filesystem",
  description:
    "The output holds the files' data as well as their metadata, so it needs no store. Data that comes from a store is checked against its digest.",
  examples: [
    'cfs export image.cfs rootfs.tar --store objects',
    'cfs export image.cfs unpacked --store objects --format directory',
    'cfs export rootfs rootfs.erofs --compress lz4 --use-epoch',
    'cfs export oci:layout:v1 rootfs.cramfs',
  ],
  args: {
    source: required(SOURCE_HELP),
    out: required('the file to write, - for standard output, or a new or empty directory'),
  },
  flags: {
    format: Flags.choice(EXPORT_FORMATS, {
      summary: 'The kind of output (default: chosen by the extension of OUT)',
    }),
    store: stores,
    compress: Flags.string({
      summary: 'Compress an EROFS filesystem with lz4 or deflate, at an optional level',
      helpValue: 'METHOD[,LEVEL]',
      offers: CODECS.map(({ method }) => method),
    }),
    'cluster-size': Flags.integer({
      summary: 'The most data that EROFS compresses as one piece (default: 65536)',
      helpValue: 'BYTES',
    }),
    label: Flags.string({ summary: 'The volume name of an EROFS or cramfs filesystem', helpValue: 'NAME' }),
    uuid: Flags.string({
      summary: 'The UUID of an EROFS filesystem (default: all zeros)',
      helpValue: 'UUID',
    }),
    edition: Flags.integer({
      summary: 'The edition number in the header of a cramfs filesystem',
      helpValue: 'N',
    }),
    endian: Flags.choice(ENDIANS, { summary: 'The byte order of a cramfs filesystem (default: little)' }),
    pin: heldPin,
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    refuseTerminal(args.out);
    if (flags.json && isStandardOutput(args.out))
      throw invalidOption('--json needs standard output, where the export is to go');
    const result = await exportImage(args.source, args.out, withEnvironment(options));
    for (const { what, reason, paths } of result.omissions) {
      const some = `${paths.slice(0, 3).join(', ')}${paths.length > 3 ? ', ...' : ''}`;
      out.tell(
        `cfs: warning: could not restore the ${what} of ${plural(paths.length, 'path')} (${reason}): ${some}`,
      );
    }
    out.summarise(`${formatEntries(result.entries)}, ${formatBytes(result.bytes)} of data`);
    return out.report(result, () => []);
  },
});
