// The command `cfs build`.
import { build } from '../../api/build.js';
import { invalidOption } from '../../base/errors.js';
import { grouped, plural } from '../../base/escape.js';
import type { BuildResult } from '../../build/pipeline/write-image.js';
import { PinMismatchError } from '../../check/pin/result.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { cacheFlags, json, SOURCE_HELP, verity } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { formatEntries } from '../terminal/format.js';
import { isStandardOutput, refuseTerminal } from '../terminal/output.js';

function verityOutcome({ objects, imageHasVerity }: BuildResult, mode: string | undefined): string {
  const count = objects?.withVerity ?? 0;
  const stored = objects ? objects.added + objects.reused : 0;
  const places = [
    ...(count > 0 ? [`${count < stored ? `${count} of ` : ''}${plural(stored, 'object')}`] : []),
    ...(imageHasVerity ? ['the image'] : []),
  ];
  return mode === 'off'
    ? 'fs-verity off'
    : places.length === 0
      ? 'fs-verity not available'
      : `fs-verity on ${places.join(' and ')}`;
}

function summary(result: BuildResult, mode: string | undefined): string {
  const { entries, objects, formatVersion } = result;
  const missing = objects?.missing ? `, ${grouped(objects.missing)} missing from the store` : '';
  const stored = objects
    ? `${plural(objects.added, 'object')} added, ${plural(objects.reused, 'reused', 'reused')}${missing}`
    : 'no store';
  return `${formatEntries(entries)}, ${stored}, format ${formatVersion}, ${verityOutcome(result, mode)}`;
}

export default command({
  summary: "Build an image from a source, fill the store, and print the image's digest",
  description:
    "The image holds the names and metadata of the source's files. With --store, the data of each file over 64 bytes is copied into the store.",
  examples: [
    'cfs build rootfs image.cfs --store objects',
    'cfs build oci:layout:latest image.cfs --store objects --use-epoch',
    'cfs build rootfs image.cfs --store objects --pin composefs.lock.json',
  ],
  args: {
    source: required(SOURCE_HELP),
    image: required('the image file to write, or - for standard output'),
  },
  flags: {
    store: Flags.string({
      summary: "Copy the files' data into this store directory",
      helpValue: 'DIR',
      aliases: ['digest-store'],
    }),
    verity: verity(
      'Turn fs-verity on for the objects and the image; try goes on where that fails (default: try)',
    ),
    pin: Flags.string({
      summary:
        'Build with the options in this pin file, and write the image only if its digest matches the pin',
      helpValue: 'FILE',
    }),
    ...cacheFlags,
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const isPiped = isStandardOutput(args.image);
    refuseTerminal(args.image);
    if (isPiped && flags.json) throw invalidOption('--json needs standard output, where the image is to go');
    try {
      const result = await build(args.source, args.image, withEnvironment(options));
      out.summarise(summary(result, flags.verity));
      if (isPiped) out.tell(result.digest);
      return await out.report(result, () => (isPiped ? [] : [result.digest]));
    } catch (error) {
      if (!(error instanceof PinMismatchError)) throw error;
      const lines = [...(await import('../text/check.js')).checkLines(error.result, false)];
      if (isPiped) lines.splice(0).forEach((line) => out.tell(line));
      await out.report(error.result, () => lines);
      out.tell('cfs: no image was written');
      return 1;
    }
  },
});
