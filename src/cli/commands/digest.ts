// The command `cfs digest`.
import { digest } from '../../api/digest.js';
import { PinMismatchError } from '../../check/pin/result.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { cacheFlags, heldPin, json, SOURCE_HELP } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { formatEntries } from '../terminal/format.js';

export default command({
  summary: "Print the digest that a source's image would have, without writing the image",
  description:
    'This is the digest that cfs build would print with the same flags. If SOURCE is already an image and no flag changes it, this is the fs-verity digest of that file.',
  examples: [
    'cfs digest rootfs --use-epoch',
    'cfs digest rootfs.tar.zst',
    'cfs digest oci:layout:v2 --profile bootc --karg',
  ],
  args: { source: required(SOURCE_HELP) },
  flags: {
    karg: Flags.boolean({
      summary:
        'Print the digest as a kernel argument, in the syntax of --profile; with no profile, this selects format 1',
    }),
    'allow-missing-verity': Flags.boolean({
      summary: 'With --karg, add the "?" that lets a machine boot from a filesystem without fs-verity',
    }),
    ...cacheFlags,
    pin: heldPin,
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const result = await digest(args.source, withEnvironment(options)).catch(async (error: unknown) => {
      // The digest is what was asked for, even if it is not the pinned one.
      if (error instanceof PinMismatchError && !flags.json && !flags.karg)
        await out.report(null, () => [error.result.digest]);
      throw error;
    });
    out.summarise(`${formatEntries(result.entries)}, format ${result.formatVersion}`);
    return out.report(result, () => [result.karg ?? result.digest]);
  },
});
