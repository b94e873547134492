// The command `cfs cat`.
import { cat } from '../../api/cat.js';
import { command } from '../arguments/command.js';
import { required } from '../arguments/definitions.js';
import { heldPin, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironmentFor } from '../arguments/image-flags.js';

export default command({
  summary: 'Print one file from an image or any other source, after checking its data against its digest',
  examples: ['cfs cat image.cfs /etc/os-release --store objects', 'cfs cat oci:layout:v2 /etc/os-release'],
  args: { source: required(SOURCE_HELP), path: required("the file's path inside the source") },
  flags: { store: stores, pin: heldPin, ...imageFlags },
  run({ args, options }, out) {
    return out.stream(cat(args.source, args.path, withEnvironmentFor(args.source, options)));
  },
});
