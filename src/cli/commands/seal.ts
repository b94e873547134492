// The command `cfs seal`.
import { seal } from '../../api/seal.js';
import { showText } from '../../base/escape.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { heldPin, json, keyFlags, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { formatLayers } from '../terminal/format.js';
import { claimsStandardOutput } from '../terminal/output.js';

export default command({
  summary: 'Build and sign the kernel image that boots a tree by its digest',
  description:
    "It builds a UKI (unified kernel image) from the tree's own kernel and initramfs, with the digest on its command line, and signs it for Secure Boot. If DEST is a container image, it gets the source's layers, a signed systemd-boot and the UKI, as bootc wants them. If DEST is a file, it gets the UKI alone. Keys are given as for cfs sign; with none, nothing is signed. The command prints the digest.",
  examples: [
    'cfs seal oci:os:latest oci:os:sealed --key db.key --cert db.crt',
    'cfs seal v1.cfs v1.efi --store objects --karg root=LABEL=os --key db.key --cert db.crt',
  ],
  args: {
    source: required(SOURCE_HELP),
    dest: required(
      'oci:PATH[:TAG], oci-archive:PATH[:TAG], docker://HOST/NAME[:TAG], or a file that ends in .efi',
    ),
  },
  flags: {
    ...keyFlags,
    karg: Flags.strings({
      summary: 'Add this kernel argument after those in /usr/lib/bootc/kargs.d',
      helpValue: 'ARGUMENT',
    }),
    'kernel-dir': Flags.string({
      summary: "Take vmlinuz and initramfs.img from this directory, whose name is the kernel's release",
      helpValue: 'DIR',
    }),
    stub: Flags.string({
      summary: "systemd's stub for the UKI (default: the tree's own, in /usr/lib/systemd/boot/efi)",
      helpValue: 'FILE',
    }),
    'no-sign-kernel': Flags.boolean({
      summary: 'Do not sign the kernel inside the UKI, so that it cannot be taken out and booted by itself',
    }),
    'boot-loader': Flags.string({
      summary: "If DEST is a file, also write the tree's systemd-boot to this file, signed",
      helpValue: 'FILE',
    }),
    'allow-missing-verity': Flags.boolean({
      summary: 'Let a container image boot on a filesystem with no fs-verity, and so unchecked',
    }),
    'both-formats': Flags.boolean({
      summary: 'Give a container image the digests of formats 1 and 2, as composefs.digest= and composefs=',
    }),
    store: stores,
    pin: heldPin,
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const isPiped = claimsStandardOutput(args.dest, flags.json);
    const passphrase = process.env.CFS_KEY_PASSPHRASE;
    const result = await seal(args.source, args.dest, withEnvironment({ ...options, passphrase }));
    const { uki, kernelVersion, signed, container } = result;
    out.summarise(
      `${showText(uki)} boots Linux ${kernelVersion}, and is ${signed ? 'signed' : 'not signed'}${container ? `; ${formatLayers(container)}` : ''}`,
    );
    return out.report(result, () => (isPiped ? [] : [result.digest]));
  },
});
