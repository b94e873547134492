// The command `cfs ls`.
import { list } from '../../api/list.js';
import { command } from '../arguments/command.js';
import { Flags, optional, required } from '../arguments/definitions.js';
import { heldPin, json, SOURCE_HELP } from '../arguments/flags.js';
import { imageFlags, withEnvironmentFor } from '../arguments/image-flags.js';
import { longListing } from '../text/listing.js';

export default command({
  summary: 'List the files in an image or any other source',
  examples: ['cfs ls image.cfs /etc', 'cfs ls -lR oci:layout:v2'],
  args: { source: required(SOURCE_HELP), path: optional('the path to list, inside the source (default: /)') },
  flags: {
    long: Flags.boolean({
      char: 'l',
      option: false,
      summary: 'Also show the mode, link count, owner, size and modification time',
    }),
    recursive: Flags.boolean({ char: 'R', summary: 'List subdirectories too, at every depth' }),
    pin: heldPin,
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const entries = await list(args.source, { ...withEnvironmentFor(args.source, options), path: args.path });
    return out.report(entries, () => (flags.long ? longListing(entries) : entries.map(({ path }) => path)));
  },
});
