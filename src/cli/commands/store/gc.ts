// The command `cfs store gc`.
import { gcStore } from '../../../api/store/gc.js';
import { plural } from '../../../base/escape.js';
import type { GcResult } from '../../../store/remove/gc.js';
import { command } from '../../arguments/command.js';
import { Flags, optional, required } from '../../arguments/definitions.js';
import { dryRun, json } from '../../arguments/flags.js';
import { formatAmount, formatBytes } from '../../terminal/format.js';

function* lines(result: GcResult): Generator<string> {
  const what = `${plural(result.removed.objects, 'object')} and ${plural(result.temporariesRemoved, 'temporary file')}`;
  yield `${result.dryRun ? 'would remove' : 'removed'} ${what}, freeing ${formatBytes(result.bytesFreed)}`;
  yield `kept ${formatAmount(result.kept)} that the images use`;
  if (result.spared.objects > 0)
    yield `spared ${formatAmount(result.spared)} that a build used recently; see --min-age`;
}

export default command({
  summary: 'Remove the objects that none of the given images uses',
  description:
    'It also removes temporary files that interrupted commands left behind. If one of the images cannot be read, it removes nothing. If a machine has booted from the store, the objects of its root always stay.',
  examples: [
    'cfs store gc objects current.cfs previous.cfs --dry-run',
    'cfs store gc objects --all --min-age 0',
  ],
  repeatsLast: true,
  args: { dir: required('the store directory'), image: optional('the images whose objects must be kept') },
  flags: {
    all: Flags.boolean({
      summary: 'Name no images, and remove every object that --min-age does not protect',
    }),
    'min-age': Flags.integer({
      summary: 'Keep objects that were added or reused within this many seconds (default: 3600)',
      helpValue: 'SECONDS',
    }),
    'dry-run': dryRun,
    json,
  },
  async run({ args, argv, options }, out) {
    const result = await gcStore(args.dir, argv.slice(1), options);
    return out.report(result, () => lines(result));
  },
});
