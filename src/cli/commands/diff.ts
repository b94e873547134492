// The command `cfs diff`.
import { diff } from '../../api/diff.js';
import { invalidOption } from '../../base/errors.js';
import { passes } from '../../check/diff/policy.js';
import { DIFF_FIELDS } from '../../check/diff/types.js';
import { command } from '../arguments/command.js';
import { Flags, optional, required } from '../arguments/definitions.js';
import { cacheFlags, json, reviewFlags, reviewOptions, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { isTerminal, printChunks } from '../terminal/output.js';
import { cureLines, judgedLines, platformLines } from '../text/diff.js';
import { patchChunks } from '../text/patch.js';
import { addedAndRemovedLines, settingLines } from '../text/review.js';

export default command({
  summary: 'Compare two sources, and explain why their digests differ',
  description:
    'It lists the packages that changed, the privileges that paths have gained, and the cause of each other difference. The image flags apply to both sources. A side may be a pin file, whose options then apply to the other. The exit status is 1 if the sides differ.',
  examples: [
    'cfs diff old.cfs new.cfs',
    'cfs diff rootfs image.cfs --ignore mtime --all',
    'cfs diff old.cfs new.cfs --patch --store objects',
    'cfs diff base/composefs.lock.json composefs.lock.json --markdown',
    "cfs diff old.tar new.tar --allow-path '/etc/*.conf' --deny all",
  ],
  args: {
    a: required(`a pin file, or ${SOURCE_HELP}`),
    b: optional(
      'the source or the pin to compare it with (with --pin, the default is to compare that pin with A)',
    ),
  },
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
    ...reviewFlags,
    pin: Flags.string({
      summary: 'Read the sources with the image options in this pin file',
      helpValue: 'FILE',
    }),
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
    const [a, b] = args.b === undefined ? [flags.pin, args.a] : [args.a, args.b];
    if (a === undefined) throw invalidOption('B is missing; see "cfs diff --help"');
    const result = await diff(a, b, { ...withEnvironment(options), ignore, ...reviewOptions(flags) });
    if (result.same)
      out.summarise(
        result.a.digest === result.b.digest ? 'no difference' : 'no difference, but for the ignored fields',
      );
    const { platforms = [result], platformChanges } = result;
    if (flags.markdown) {
      const { markdownLines, outcomeOf } = await import('../text/markdown.js');
      const notes = addedAndRemovedLines('Platforms', platformChanges);
      return out.report(
        result,
        () => markdownLines(platforms.map(outcomeOf), notes, cureLines(result).slice(1)),
        passes(result),
      );
    }
    function* lines(): Generator<string> {
      yield* platformLines(result, (one) =>
        one.same && one !== result && !one.privileges.length && settingLines(one).length === 0
          ? ['no difference']
          : judgedLines(one, flags.all === true),
      );
      yield* cureLines(result);
    }
    const status = await out.report(result, lines, passes(result));
    if (flags.patch && !flags.json)
      await printChunks(
        patchChunks(
          platforms.flatMap(({ changes }) => changes),
          isTerminal(1),
        ),
        out.surroundings,
      );
    return status;
  },
});
