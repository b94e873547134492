// The command `cfs ls`.
import { CfsCommand } from '../arguments/command.js';
import { Flags, optional, required } from '../arguments/definitions.js';
import { json } from '../arguments/flags.js';
import { longListing } from '../text/listing.js';
import { list } from '../../api/list.js';

export default class Ls extends CfsCommand {
  static override summary = 'List the files in an image';
  static override examples = ['cfs ls image.cfs /etc', 'cfs ls -lR image.cfs'];
  static override args = {
    image: required('the image file'),
    path: optional('the path to list, inside the image (default: /)'),
  };
  static override flags = {
    long: Flags.boolean({
      char: 'l',
      summary: 'Also show the mode, link count, owner, size and modification time',
    }),
    recursive: Flags.boolean({ char: 'R', summary: 'List subdirectories too, at every depth' }),
    json,
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Ls);
    const entries = await list(args.image, {
      ...this.runOptions(),
      path: args.path,
      recursive: flags.recursive,
    });
    return this.report(flags, entries, () =>
      flags.long ? longListing(entries) : entries.map(({ path }) => path),
    );
  }
}
