// The command `cfs store stats`.
import { storeStats } from '../../../api/store/stats.js';
import { grouped, plural, showText } from '../../../base/escape.js';
import type { StoreStats as Stats } from '../../../check/verify/stats.js';
import { command } from '../../arguments/command.js';
import { optional, required } from '../../arguments/definitions.js';
import { json } from '../../arguments/flags.js';
import { formatAmount, indent, table } from '../../terminal/format.js';

function* lines(stats: Stats): Generator<string> {
  yield `${formatAmount(stats)}, ${grouped(stats.withVerity)} with fs-verity; ${plural(stats.strays, 'stray file')}`;
  if (stats.repository)
    yield `a composefs-rs repository, with ${plural(stats.images.length, 'image')} and ${plural(stats.repository.streams, 'stream')}`;
  if (stats.ostree)
    yield `an ostree repository of the mode ${stats.ostree.mode}, with ${plural(stats.ostree.refs, 'ref')}`;
  for (const { image, ...amounts } of stats.images) {
    yield showText(image);
    yield* indent(table(Object.entries(amounts).map(([name, amount]) => [name, formatAmount(amount)])));
  }
  if (stats.unused) yield `used by none of these: ${formatAmount(stats.unused)}`;
}

export default command({
  summary: 'Count the objects and bytes in a store, and how many each image uses',
  examples: ['cfs store stats objects old.cfs new.cfs'],
  repeatsLast: true,
  args: {
    dir: required('the store directory, or a composefs-rs or ostree repository'),
    image: optional('images whose use of the store should be counted'),
  },
  flags: { json },
  async run({ args, argv, options }, out) {
    const stats = await storeStats(args.dir, { ...options, images: argv.slice(1) });
    return out.report(stats, () => lines(stats));
  },
});
