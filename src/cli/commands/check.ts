// The command `cfs check`.
import { checkCommit } from '../../api/check-commit.js';
import { check } from '../../api/check.js';
import { invalidOption } from '../../base/errors.js';
import { checkAgainstPin } from '../../check/pin/judge.js';
import { flagsFor } from '../../formats/options/rules.js';
import { parseCommitName } from '../../formats/ostree/commit-name.js';
import { CfsCommand } from '../arguments/command.js';
import { Flags, optional } from '../arguments/definitions.js';
import { json, networkOptions, pinFile } from '../arguments/flags.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';
import { bootLines } from '../text/boot.js';
import { commitLines } from '../text/commit.js';
import { checkLines } from '../text/diff.js';

export default class Check extends CfsCommand {
  static override summary = 'Check a source against the digest in a pin, a kernel image or an ostree commit';
  static override description =
    "It computes the source's digest with the options in the pin, and writes no file. Any image flag that you give must agree with the pin. If the digests differ, it shows what changed and exits with 1. With --uki or --sealed, the expected digest comes from a UKI (unified kernel image) or an ostree commit instead of a pin.";
  static override examples = [
    'cfs check',
    'cfs check rootfs.tar --pin app.lock.json',
    'cfs check oci:layout:v2 --sealed',
    'cfs check ostree:repo:os/stable --sealed --public-key keys.txt',
  ];
  static override args = { source: optional('the source to check (default: the one that the pin names)') };
  static override flags = {
    pin: pinFile,
    uki: Flags.string({
      summary:
        'Check the source against the digest in this UKI or boot loader entry (default --profile: bootc)',
      helpValue: 'FILE',
    }),
    sealed: Flags.boolean({
      summary:
        'Check the source against the digest recorded in its own ostree commit, or in its UKIs, which are judged as bootc does',
    }),
    'public-key': Flags.string({
      summary: 'With --sealed, require that one of the Ed25519 keys in this file signed the ostree commit',
      helpValue: 'FILE',
    }),
    all: Flags.boolean({ summary: 'List every path that differs' }),
    json,
    ...imageFlags,
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Check);
    const { pin, uki, sealed } = flags;
    const options = { ...sourceOptions(flags), ...this.runOptions(flags), sourceDateEpoch: undefined };
    const publicKey = flags['public-key'];
    if (sealed && (uki ?? pin) === undefined && args.source !== undefined && parseCommitName(args.source)) {
      const [other] = flagsFor(options).filter((flag) => flag !== '--profile=ostree');
      if (other !== undefined)
        throw invalidOption(`a sealed commit is checked as ostree reads it, so ${other} does not apply`);
      const result = await checkCommit(args.source, { ...this.runOptions(flags), publicKey });
      return this.report(flags, result, () => commitLines(result), result.ok);
    }
    if (publicKey !== undefined)
      throw invalidOption('--public-key needs --sealed and ostree:REPO:REF, and takes no --pin or --uki');
    if (uki === undefined && !sealed) {
      await checkAgainstPin(pin, sourceOptions(flags), this.runOptions(flags));
      const result = await check({
        ...this.runOptions(flags),
        ...networkOptions(flags),
        pin,
        source: args.source,
      });
      return this.report(flags, result, () => checkLines(result, flags.all === true), result.ok);
    }
    if (args.source === undefined || pin !== undefined)
      throw invalidOption('--uki and --sealed need a SOURCE, and take no --pin');
    const result = await (
      await import('../../api/check-boot.js')
    ).checkBoot(args.source, { ...options, uki, sealed });
    return this.report(flags, result, () => bootLines(result, options), result.ok);
  }
}
