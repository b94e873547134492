// The command `cfs export`.
import { LIST } from '../../api/arguments/schemas.js';
import { exportImage } from '../../api/export.js';
import { invalidOption, withinFile } from '../../base/errors.js';
import { plural, shellWord } from '../../base/escape.js';
import { checkShape, parseJson } from '../../base/json.js';
import { CODECS } from '../../build/export/erofs/codecs.js';
import { ENDIANS } from '../../build/export/format.js';
import { EXPORT_FORMATS } from '../../build/export/formats.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { heldPin, json, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { formatBytes, formatEntries, formatLayers } from '../terminal/format.js';
import { claimsStandardOutput } from '../terminal/output.js';

/** The words of a command. No shell reads them, so text that looks as if it were meant for one is refused. */
function wordsOf(flag: string, text: string | undefined): string[] | undefined {
  if (text === undefined) return undefined;
  if (text.trimStart().startsWith('['))
    return withinFile(flag, () =>
      checkShape(LIST, parseJson(Buffer.from(text), 'INVALID_OPTION'), 'INVALID_OPTION'),
    );
  if (/["'\\$`|&;<>]/.test(text))
    throw invalidOption(
      `no shell reads ${flag}, so write its words as a JSON array; for a shell, use ${shellWord(JSON.stringify(['/bin/sh', '-c', text]))}`,
    );
  return text.match(/\S+/g) ?? [];
}

export default command({
  summary:
    "Write a source's files as a container image, a tar, a directory, or an EROFS or cramfs filesystem",
  description:
    "The output holds the files' data as well as their metadata, so it needs no store. Data that comes from a store is checked against its digest. For a container image, the command prints the digest of its OCI manifest, and --platform also says what the image is for.",
  examples: [
    'cfs export image.cfs rootfs.tar --store objects',
    'cfs export image.cfs unpacked --store objects --format directory',
    'cfs export rootfs rootfs.erofs --compress lz4 --use-epoch',
    'cfs export oci:layout:v1 rootfs.cramfs',
    'cfs export rootfs oci:layout:v2 --base oci:layout:v1 --cmd /sbin/init --label containers.bootc=1',
  ],
  args: {
    source: required(SOURCE_HELP),
    out: required(
      'the file to write, - for standard output, a new or empty directory, or oci:PATH[:TAG], oci-archive:PATH[:TAG] or docker://HOST/NAME[:TAG]',
    ),
  },
  flags: {
    format: Flags.choice(EXPORT_FORMATS, {
      summary: 'The kind of output (default: chosen by the prefix or extension of OUT)',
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
    label: Flags.strings({
      summary: 'The volume name of an EROFS or cramfs filesystem, or a KEY=VALUE label of a container image',
      helpValue: 'TEXT',
    }),
    uuid: Flags.string({
      summary: 'The UUID of an EROFS filesystem (default: all zeros)',
      helpValue: 'UUID',
    }),
    edition: Flags.integer({
      summary: 'The edition number in the header of a cramfs filesystem',
      helpValue: 'N',
    }),
    endian: Flags.choice(ENDIANS, { summary: 'The byte order of a cramfs filesystem (default: little)' }),
    base: Flags.string({
      summary: 'An earlier container image, whose layers stay as they are wherever they still serve',
      helpValue: 'REF',
    }),
    'max-layers': Flags.integer({
      summary: 'The most layers that a container image gets (default: 64)',
      helpValue: 'N',
    }),
    cmd: Flags.string({
      summary: "A container's command: words with spaces between them, or a JSON array",
      helpValue: 'WORDS',
    }),
    entrypoint: Flags.string({
      summary: "The program that is given a container's command, written like --cmd",
      helpValue: 'WORDS',
    }),
    env: Flags.strings({ summary: 'An environment variable of a container', helpValue: 'KEY=VALUE' }),
    pin: heldPin,
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const isPiped = claimsStandardOutput(args.out, flags.json);
    const [cmd, entrypoint] = [wordsOf('--cmd', flags.cmd), wordsOf('--entrypoint', flags.entrypoint)];
    const result = await exportImage(args.source, args.out, withEnvironment({ ...options, cmd, entrypoint }));
    for (const { what, reason, paths } of result.omissions) {
      const some = `${paths.slice(0, 3).join(', ')}${paths.length > 3 ? ', ...' : ''}`;
      out.tell(
        `cfs: warning: could not restore the ${what} of ${plural(paths.length, 'path')} (${reason}): ${some}`,
      );
    }
    out.summarise(`${formatEntries(result.entries)}, ${formatBytes(result.bytes)} of data`);
    const { container } = result;
    if (container) out.summarise(formatLayers(container));
    return out.report(result, () => (container && !isPiped ? [container.manifestDigest] : []));
  },
});
