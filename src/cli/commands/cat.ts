// The command `cfs cat`.
import { cat } from '../../api/cat.js';
import { CfsCommand } from '../arguments/command.js';
import { required } from '../arguments/definitions.js';
import { SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';

export default class Cat extends CfsCommand {
  static override summary =
    'Print one file from an image or any other source, after checking its data against its digest';
  static override examples = [
    'cfs cat image.cfs /etc/os-release --store objects',
    'cfs cat oci:layout:v2 /etc/os-release',
  ];
  static override args = {
    source: required(SOURCE_HELP),
    path: required("the file's path inside the source"),
  };
  static override flags = { store: stores, ...imageFlags };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Cat);
    return this.stream(
      cat(args.source, args.path, { ...sourceOptions(flags), ...this.runOptions(flags), store: flags.store }),
    );
  }
}
