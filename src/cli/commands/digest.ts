// The command `cfs digest`.
import { CfsCommand } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { cacheFlags, cacheOptions, json, SOURCE_HELP } from '../arguments/flags.js';
import { formatEntries } from '../terminal/format.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';
import { digest } from '../../api/digest.js';

export default class Digest extends CfsCommand {
  static override summary = "Print the digest that a source's image would have, without writing the image";
  static override description =
    'This is the digest that cfs build would print with the same flags. If SOURCE is already an image and no flag changes it, this is the fs-verity digest of that file.';
  static override examples = [
    'cfs digest rootfs --use-epoch',
    'cfs digest rootfs.tar.zst',
    'cfs digest oci:layout:v2 --profile bootc --karg',
  ];
  static override args = { source: required(SOURCE_HELP) };
  static override flags = {
    karg: Flags.boolean({
      summary:
        'Print the digest as a kernel argument, in the syntax of --profile; with no profile, this selects format 1',
    }),
    'allow-missing-verity': Flags.boolean({
      summary: 'With --karg, add the "?" that lets a machine boot from a filesystem without fs-verity',
    }),
    ...cacheFlags,
    json,
    ...imageFlags,
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Digest);
    const result = await digest(args.source, {
      ...sourceOptions(flags),
      ...this.runOptions(flags),
      ...cacheOptions(flags),
      karg: flags.karg,
      allowMissingVerity: flags['allow-missing-verity'],
    });
    if (!flags.json) this.tell(`${formatEntries(result.entries)}, format ${result.formatVersion}`);
    return this.report(flags, result, () => [result.karg ?? result.digest]);
  }
}
