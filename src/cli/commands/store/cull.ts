// The command `cfs store cull`.
import { cullStore } from '../../../api/store/cull.js';
import { isDirectoryPath } from '../../../build/sources/directory/source.js';
import type { CullResult } from '../../../store/remove/cull.js';
import type { FreeSpace } from '../../../store/remove/space.js';
import { command } from '../../arguments/command.js';
import { optional } from '../../arguments/definitions.js';
import { dryRun, json, limitFlags, limitOptions } from '../../arguments/flags.js';
import { formatAmount } from '../../terminal/format.js';

const free = ({ blocks, inodes }: FreeSpace): string =>
  `${blocks.toFixed(1)}% of blocks and ${inodes.toFixed(1)}% of inodes`;

function* lines(result: CullResult): Generator<string, void, void> {
  const { outcome, before, after, removed, dryRun, limits } = result;
  yield `free: ${free(before)}`;
  if (outcome === 'disabled') return yield 'culling is turned off by nocull';
  if (outcome === 'not-needed')
    return yield `nothing to do: the cull limits are ${limits.bcull}% and ${limits.fcull}%`;
  yield `${dryRun ? 'would remove' : 'removed'} ${formatAmount(removed)}, leaving ${free(after)} free`;
  if (outcome === 'short')
    yield `that is not over the run limits of ${limits.brun}% and ${limits.frun}%, but nothing else may be removed`;
}

export default command({
  summary: 'Remove the least recently used objects when the disk is low on space',
  description:
    'This treats the store as a cache, whose objects can be fetched again. Removal starts when free space is below --bcull or --fcull, and stops when it is above --brun and --frun. The exit status is 1 if every object that may be removed is gone and there is still too little free space.',
  examples: [
    'cfs store cull objects current.cfs --bcull 10% --brun 20%',
    'cfs store cull --config cull.conf current.cfs',
  ],
  repeatsLast: true,
  args: {
    dir: optional('the store directory (default: "dir" in the --config file)'),
    image: optional('images whose objects must not be removed'),
  },
  flags: { 'dry-run': dryRun, json, ...limitFlags },
  async run({ args, argv, flags, options }, out) {
    // With a configuration, the first operand may already be an image.
    const dir = flags.config === undefined || isDirectoryPath(args.dir ?? '') ? args.dir : undefined;
    const images = argv.slice(dir === undefined ? 0 : 1);
    const result = await cullStore(dir, { ...options, ...limitOptions(flags), images });
    return out.report(result, () => lines(result), result.outcome !== 'short');
  },
});
