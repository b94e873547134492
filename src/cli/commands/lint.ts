// The command `cfs lint`.
import { lint } from '../../api/lint.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { heldPin, json, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { lintLines } from '../text/contents.js';

export default command({
  summary: 'List what in a source will change its digest in the next build, and how to cure it',
  description:
    'It reads one build, and looks for the times, paths and random data that a rebuild would write anew, and for private keys. The exit status is 1 if it finds any. Give it the image flags that you build with.',
  examples: ['cfs lint rootfs', 'cfs lint oci:layout:v2 --use-epoch --normalize pyc,logs'],
  args: { source: required(SOURCE_HELP) },
  flags: {
    all: Flags.boolean({ summary: 'List every file of each finding', option: false }),
    store: stores,
    pin: { ...heldPin, summary: 'Take the image options from this pin file' },
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const result = await lint(args.source, withEnvironment(options));
    if (result.ok) out.summarise('nothing found');
    return out.report(result, () => lintLines(result, flags.all === true), result.ok);
  },
});
