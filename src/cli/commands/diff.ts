// The command `cfs diff`.
import { diff } from '../../api/diff.js';
import { DIFF_FIELDS } from '../../check/diff/types.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { cacheFlags, json, noExplain, patch, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { isTerminal, printChunks } from '../terminal/output.js';
import { cureLines, diffLines } from '../text/diff.js';
import { patchChunks } from '../text/patch.js';

export default command({
  summary: 'Compare two sources, and explain why their digests differ',
  description: 'The image flags apply to both sources. The exit status is 1 if the sources differ.',
  examples: [
    'cfs diff old.cfs new.cfs',
    'cfs diff rootfs image.cfs --ignore mtime --all',
    'cfs diff old.cfs new.cfs --patch --store objects',
  ],
  args: { a: required(SOURCE_HELP), b: required('the source to compare it with') },
  flags: {
    all: Flags.boolean({
      summary: 'List every path that differs, and do not shorten long values',
      option: false,
    }),
    ignore: Flags.strings({
      summary: `Ignore differences in this field: ${DIFF_FIELDS.join(', ')}, or xattr:NAME`,
      helpValue: 'FIELD',
      offers: DIFF_FIELDS,
    }),
    patch,
    'no-explain': noExplain,
    store: {
      ...stores,
      summary:
        "A store with the data of an image's files, to explain how they differ; repeat it to search several",
    },
    ...cacheFlags,
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const ignore = flags.ignore?.flatMap((fields) =>
      fields.startsWith('xattr:') ? fields : fields.split(','),
    );
    const result = await diff(args.a, args.b, {
      ...withEnvironment(options),
      ignore,
      explain: !flags['no-explain'],
    });
    if (result.same)
      out.summarise(
        result.a.digest === result.b.digest ? 'no difference' : 'no difference, but for the ignored fields',
      );
    function* lines(): Generator<string> {
      yield* diffLines(result, flags.all === true);
      yield* cureLines(result);
    }
    const status = await out.report(result, lines, result.same);
    if (flags.patch && !flags.json)
      await printChunks(patchChunks(result.changes, isTerminal(1)), out.surroundings);
    return status;
  },
});
