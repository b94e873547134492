// The command `cfs dump`.
import { dump } from '../../api/dump.js';
import { command } from '../arguments/command.js';
import { required } from '../arguments/definitions.js';
import { heldPin, SOURCE_HELP } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';

export default command({
  summary: "Print a source's paths and metadata as text, in the composefs dump format",
  description:
    'A dump is text with one line for each path and its metadata. Building the dump gives the same image as building the source. The command warns if that build will need a version flag.',
  examples: ['cfs dump image.cfs', 'cfs dump rootfs --use-epoch > tree.dump'],
  args: { source: required(SOURCE_HELP) },
  flags: { pin: heldPin, ...imageFlags },
  run({ args, options }, out) {
    return out.stream(dump(args.source, withEnvironment(options)));
  },
});
