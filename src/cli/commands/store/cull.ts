// The command `cfs store cull`.
import { CfsCommand } from '../../arguments/command.js';
import { optional } from '../../arguments/definitions.js';
import { dryRun, json, limitFlags, limitOptions } from '../../arguments/flags.js';
import { formatAmount } from '../../terminal/format.js';
import { cullStore } from '../../../api/store/cull.js';
import { isDirectoryPath } from '../../../build/sources/directory/source.js';
import type { FreeSpace } from '../../../store/remove/space.js';
import type { CullResult } from '../../../store/remove/cull.js';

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

export default class StoreCull extends CfsCommand {
  static override summary = 'Remove the least recently used objects when the disk is low on space';
  static override description =
    'This treats the store as a cache, whose objects can be fetched again. Removal starts when free space is below --bcull or --fcull, and stops when it is above --brun and --frun. The exit status is 1 if every object that may be removed is gone and there is still too little free space.';
  static override examples = [
    'cfs store cull objects current.cfs --bcull 10% --brun 20%',
    'cfs store cull --config cull.conf current.cfs',
  ];
  static override strict = false;
  static override args = {
    dir: optional('the store directory (default: "dir" in the --config file)'),
    image: optional('images whose objects must not be removed'),
  };
  static override flags = { 'dry-run': dryRun, json, ...limitFlags };

  async run(): Promise<number> {
    const { args, argv, flags } = await this.parse(StoreCull);
    // With a configuration, the first operand may already be an image.
    const dir = flags.config === undefined || isDirectoryPath(args.dir ?? '') ? args.dir : undefined;
    const images = argv.slice(dir === undefined ? 0 : 1);
    const result = await cullStore(dir, {
      ...limitOptions(flags),
      ...this.runOptions(),
      images,
      dryRun: flags['dry-run'],
    });
    return this.report(flags, result, () => lines(result), result.outcome !== 'short');
  }
}
