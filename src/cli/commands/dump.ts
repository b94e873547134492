// The command `cfs dump`.
import { CfsCommand } from '../arguments/command.js';
import { required } from '../arguments/definitions.js';
import { SOURCE_HELP } from '../arguments/flags.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';
import { dump } from '../../api/dump.js';

export default class Dump extends CfsCommand {
  static override summary = "Print a source's paths and metadata as text, in the composefs dump format";
  static override description =
    'A dump is text with one line for each path and its metadata. Building the dump gives the same image as building the source. The command warns if that build will need a version flag.';
  static override examples = ['cfs dump image.cfs', 'cfs dump rootfs --use-epoch > tree.dump'];
  static override args = { source: required(SOURCE_HELP) };
  static override flags = imageFlags;

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Dump);
    return this.stream(dump(args.source, { ...sourceOptions(flags), ...this.runOptions(flags) }));
  }
}
