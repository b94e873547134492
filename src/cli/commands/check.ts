// The command `cfs check`.
import { runOf } from '../../api/arguments/schemas.js';
import { checkCommit } from '../../api/check-commit.js';
import { checkWith } from '../../api/check.js';
import { invalidOption } from '../../base/errors.js';
import { flagsFor } from '../../formats/options/rules.js';
import { parseCommitName } from '../../formats/ostree/commit-name.js';
import { command } from '../arguments/command.js';
import { Flags, optional } from '../arguments/definitions.js';
import { json, pinFile, reviewFlags, reviewOptions, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { isTerminal, printChunks } from '../terminal/output.js';
import { bootLines } from '../text/boot.js';
import { checkAsMarkdown, checkLines } from '../text/check.js';
import { commitLines } from '../text/commit.js';
import { patchChunks } from '../text/patch.js';

export default command({
  summary: 'Check a source against the digest in a pin, a kernel image or an ostree commit',
  description:
    "It computes the source's digest with the options in the pin, and writes no file. Any image flag that you give must agree with the pin. If the digests differ, it shows what changed and exits with 1. With --uki or --sealed, the expected digest comes from a UKI (unified kernel image) or an ostree commit instead of a pin.",
  examples: [
    'cfs check',
    'cfs check rootfs.tar --pin app.lock.json',
    'cfs check --allow-path /opt/app --deny setuid,capabilities --markdown',
    'cfs check oci:layout:v2 --sealed',
    'cfs check ostree:repo:os/stable --sealed --public-key keys.txt',
  ],
  args: { source: optional('the source to check (default: the one that the pin names)') },
  flags: {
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
    cert: Flags.string({
      summary:
        'With --sealed or --uki, require that each UKI is signed for Secure Boot under this certificate',
      helpValue: 'FILE',
    }),
    all: Flags.boolean({ summary: 'List every path that differs', option: false }),
    ...reviewFlags,
    store: {
      ...stores,
      summary: "A store with the pinned files' data, to explain how they differ; repeat it to search several",
    },
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const { pin, uki, sealed, publicKey } = options;
    const { source } = args;
    const given = { ...withEnvironment(options), sourceDateEpoch: undefined };
    const run = runOf(options);
    const forPin = (['patch', 'store', 'allow-path', 'deny', 'markdown', 'show-private'] as const).find(
      (name) => flags[name],
    );
    if ((sealed || uki !== undefined) && forPin)
      throw invalidOption(
        `--${forPin} is for a comparison with a pin, so it does not go with --uki or --sealed`,
      );
    const isCommit = sealed && (uki ?? pin) === undefined && source !== undefined && parseCommitName(source);
    if (flags.cert !== undefined && (isCommit || (uki === undefined && !sealed)))
      throw invalidOption(
        '--cert is for the signature of a UKI, so it needs --uki, or --sealed and no ostree commit',
      );
    if (isCommit) {
      const [other] = flagsFor(given).filter((flag) => flag !== '--profile=ostree');
      if (other !== undefined)
        throw invalidOption(`a sealed commit is checked as ostree reads it, so ${other} does not apply`);
      const result = await checkCommit(source, { ...run, publicKey });
      return out.report(result, () => commitLines(result), result.ok);
    }
    if (publicKey !== undefined)
      throw invalidOption('--public-key needs --sealed and ostree:REPO:REF, and takes no --pin or --uki');
    if (uki === undefined && !sealed) {
      const result = await checkWith(
        { ...run, ...reviewOptions(flags), pin, source, store: flags.store, platform: given.platform },
        given,
      );
      const page = flags.markdown && (await checkAsMarkdown(result));
      const status = await out.report(
        result,
        () => page || checkLines(result, flags.all === true),
        result.ok,
      );
      const changes = (result.platforms ?? [result]).flatMap(({ diff }) => diff?.changes ?? []);
      if (flags.patch && !flags.json && !page)
        await printChunks(patchChunks(changes, isTerminal(1)), out.surroundings);
      return status;
    }
    if (source === undefined || pin !== undefined)
      throw invalidOption('--uki and --sealed need a SOURCE, and take no --pin');
    const result = await (await import('../../api/check-boot.js')).checkBoot(source, given);
    return out.report(result, () => bootLines(result, given), result.ok);
  },
});
