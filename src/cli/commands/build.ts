// The command `cfs build`.
import { invalidOption } from '../../base/errors.js';
import { grouped, plural } from '../../base/escape.js';
import { CfsCommand } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { checkLines } from '../text/diff.js';
import { cacheFlags, cacheOptions, json, SOURCE_HELP, verity } from '../arguments/flags.js';
import { formatEntries } from '../terminal/format.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';
import { isStandardOutput, refuseTerminal } from '../terminal/output.js';
import { build } from '../../api/build.js';
import { PinMismatchError } from '../../check/pin/result.js';
import type { BuildResult } from '../../build/pipeline/write-image.js';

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

export default class Build extends CfsCommand {
  static override summary = "Build an image from a source, fill the store, and print the image's digest";
  static override description =
    "The image holds the names and metadata of the source's files. With --store, the data of each file over 64 bytes is copied into the store.";
  static override examples = [
    'cfs build rootfs image.cfs --store objects',
    'cfs build oci:layout:latest image.cfs --store objects --use-epoch',
    'cfs build rootfs image.cfs --store objects --pin composefs.lock.json',
  ];
  static override args = {
    source: required(SOURCE_HELP),
    image: required('the image file to write, or - for standard output'),
  };
  static override flags = {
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
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Build);
    const isPiped = isStandardOutput(args.image);
    refuseTerminal(args.image);
    if (isPiped && flags.json) throw invalidOption('--json needs standard output, where the image is to go');
    try {
      const { store, pin } = flags;
      const result = await build(args.source, args.image, {
        ...sourceOptions(flags),
        ...this.runOptions(flags),
        store,
        pin,
        verity: flags.verity,
        ...cacheOptions(flags),
      });
      if (!flags.json) this.tell(summary(result, flags.verity));
      if (isPiped) this.tell(result.digest);
      return await this.report(flags, result, () => (isPiped ? [] : [result.digest]));
    } catch (error) {
      if (!(error instanceof PinMismatchError)) throw error;
      const lines = [...checkLines(error.result, false)];
      if (isPiped) lines.splice(0).forEach((line) => this.tell(line));
      await this.report(flags, error.result, () => lines);
      this.tell('cfs: no image was written');
      return 1;
    }
  }
}
