// The command `cfs diff`.
import { CfsCommand } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { diffLines } from '../text/diff.js';
import { cacheFlags, cacheOptions, json, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';
import { isTerminal, printChunks } from '../terminal/output.js';
import { patchChunks } from '../text/patch.js';
import { DIFF_FIELDS } from '../../check/diff/types.js';
import { diff } from '../../api/diff.js';

export default class Diff extends CfsCommand {
  static override summary = 'Compare two sources, and explain why their digests differ';
  static override description =
    'The image flags apply to both sources. The exit status is 1 if the sources differ.';
  static override examples = [
    'cfs diff old.cfs new.cfs',
    'cfs diff rootfs image.cfs --ignore mtime --all',
    'cfs diff old.cfs new.cfs --patch --store objects',
  ];
  static override args = { a: required(SOURCE_HELP), b: required('the source to compare it with') };
  static override flags = {
    all: Flags.boolean({ summary: 'List every path that differs, and do not shorten long values' }),
    ignore: Flags.strings({
      summary: `Ignore differences in this field: ${DIFF_FIELDS.join(', ')}, or xattr:NAME`,
      helpValue: 'FIELD',
      offers: DIFF_FIELDS,
    }),
    patch: Flags.boolean({ summary: 'Show a unified diff of each text file that differs' }),
    store: {
      ...stores,
      summary: "A store from which --patch reads the files' data; repeat it to search several",
    },
    ...cacheFlags,
    json,
    ...imageFlags,
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Diff);
    const ignore = flags.ignore?.flatMap((fields) =>
      fields.startsWith('xattr:') ? fields : fields.split(','),
    );
    const result = await diff(args.a, args.b, {
      ...sourceOptions(flags),
      ...this.runOptions(flags),
      ...cacheOptions(flags),
      ignore,
      patch: flags.patch,
      store: flags.store,
    });
    if (result.same && !flags.json)
      this.tell(
        result.a.digest === result.b.digest ? 'no difference' : 'no difference, but for the ignored fields',
      );
    const status = await this.report(flags, result, () => diffLines(result, flags.all === true), result.same);
    if (flags.patch && !flags.json)
      await printChunks(patchChunks(result.changes, isTerminal(1)), this.session);
    return status;
  }
}
