// The command `cfs ls`.
import { list } from '../../api/list.js';
import { CfsCommand } from '../arguments/command.js';
import { Flags, optional, required } from '../arguments/definitions.js';
import { json, SOURCE_HELP } from '../arguments/flags.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';
import { longListing } from '../text/listing.js';

export default class Ls extends CfsCommand {
  static override summary = 'List the files in an image or any other source';
  static override examples = ['cfs ls image.cfs /etc', 'cfs ls -lR oci:layout:v2'];
  static override args = {
    source: required(SOURCE_HELP),
    path: optional('the path to list, inside the source (default: /)'),
  };
  static override flags = {
    long: Flags.boolean({
      char: 'l',
      summary: 'Also show the mode, link count, owner, size and modification time',
    }),
    recursive: Flags.boolean({ char: 'R', summary: 'List subdirectories too, at every depth' }),
    json,
    ...imageFlags,
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Ls);
    const entries = await list(args.source, {
      ...sourceOptions(flags),
      ...this.runOptions(flags),
      path: args.path,
      recursive: flags.recursive,
    });
    return this.report(flags, entries, () =>
      flags.long ? longListing(entries) : entries.map(({ path }) => path),
    );
  }
}
