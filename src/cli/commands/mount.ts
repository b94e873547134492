// The command `cfs mount`.
import { mount } from '../../api/mount.js';
import { invalidOption } from '../../base/errors.js';
import type { MountResult } from '../../mount/prepare/kernel-mount.js';
import { refuseOstreeRepository } from '../../store/repository/recognise.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import {
  certFlag,
  expectedDigest,
  expectedPin,
  json,
  limitFlags,
  limitOptions,
  networkFlags,
  signatureFlag,
  stores,
} from '../arguments/flags.js';
import { splitOptions } from '../arguments/mount-options.js';

/** Flags that need a daemon, which --from or --fuse starts. */
const SERVING = {
  foreground: Flags.boolean({
    summary: 'With --from or --fuse, stay in the foreground until the image is unmounted',
    option: false,
  }),
  log: Flags.string({
    summary: "Append the daemon's errors to this file (default: syslog, or standard error with --foreground)",
    option: false,
    helpValue: 'FILE',
  }),
  record: Flags.string({
    summary: 'Append the path of each opened file to this file, for "cfs store fetch --paths"',
    helpValue: 'FILE',
  }),
};

/** Flags that need --from. */
const FETCHING = {
  prefetch: Flags.boolean({
    summary: 'With --from, also fetch the objects of unopened files, while no reader is waiting',
  }),
  concurrency: Flags.integer({
    summary: 'How many downloads from a web server may run at once (default: 32)',
    helpValue: 'N',
  }),
  ...networkFlags,
  ...limitFlags,
};

export default command({
  summary: "Mount an image, with the files' data coming from a store",
  description:
    'Without --fuse, the kernel serves the files, and mounting needs root. The kernel then also does the checking, so --digest, --pin and --cert need fs-verity turned on for the image and for every object. With --from or --fuse, a background process (the daemon) runs until you unmount.',
  examples: [
    'cfs mount image.cfs /mnt --store objects',
    'cfs mount image.cfs /mnt --store objects --pin composefs.lock.json',
    'cfs mount image.cfs /mnt --store objects --from https://updates.example.com/objects',
    'cfs mount image.cfs mnt --store objects --fuse',
  ],
  args: { image: required('the image file'), dir: required('the mount point') },
  flags: {
    store: stores,
    digest: expectedDigest,
    pin: expectedPin,
    cert: certFlag,
    signature: signatureFlag,
    verity: Flags.boolean({
      summary: 'Have the kernel check each object against the digest that the image records',
    }),
    'try-verity': Flags.boolean({
      summary: 'Like --verity, but mount without the check if the kernel is too old for it',
      option: false,
    }),
    upper: Flags.string({
      summary: 'Make the mount writable, and keep the changes in this directory; needs --work',
      helpValue: 'DIR',
    }),
    work: Flags.string({
      summary: 'An empty working directory for overlayfs, on the same filesystem as --upper',
      helpValue: 'DIR',
    }),
    idmap: Flags.string({
      summary: 'Map file owners through this user namespace, such as /proc/PID/ns/user',
      helpValue: 'PATH',
    }),
    option: Flags.strings({
      summary: 'A generic option of mount(8), such as nosuid',
      helpValue: 'OPTION',
      char: 'o',
      option: false,
      offers: ['nosuid', 'nodev', 'noexec', 'noatime', 'ro'],
    }),
    fuse: Flags.boolean({ summary: 'Mount read-only through FUSE, which needs no root' }),
    from: Flags.strings({
      summary: 'Fetch a missing object from here when its file is first opened; repeat it to add mirrors',
      helpValue: 'URL|DIR',
    }),
    ...SERVING,
    ...FETCHING,
    json,
  },
  async run({ args, flags, options }, out) {
    if (!flags.store) throw invalidOption('the store must be named, with --store DIR');
    const verity = flags.verity ? 'require' : flags['try-verity'] ? 'try' : 'off';
    const common = {
      ...options,
      store: flags.store,
      verity,
      options: flags.option?.flatMap(splitOptions),
    } as const;
    const { from, fuse, foreground, log } = flags;
    refuseOstreeRepository(log);
    const onMounted = (result: MountResult): Promise<number> => {
      const checked = result.digest
        ? 'the image and its objects'
        : result.verity
          ? 'the objects, but not the image'
          : 'nothing';
      out.summarise(
        `mounted ${result.readOnly ? 'read-only' : 'writable'}; ${fuse ? 'cfs' : 'the kernel'} checks ${checked}`,
      );
      return out.report(result, () => []);
    };
    const idle = Object.keys(from ? {} : fuse ? FETCHING : { ...FETCHING, ...SERVING }).find(
      (name) => name in flags,
    );
    if (idle) throw invalidOption(`--${idle} needs --from${idle in SERVING ? ' or --fuse' : ''}`);
    if (!from && !fuse) return onMounted(await mount(args.image, args.dir, common));
    const { serve } = await import('../terminal/serving.js');
    return serve(args.image, args.dir, { ...common, ...limitOptions(flags) }, { foreground, log, onMounted });
  },
});
