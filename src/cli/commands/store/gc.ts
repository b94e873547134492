// The command `cfs store gc`.
import { plural } from '../../../base/escape.js';
import { CfsCommand } from '../../arguments/command.js';
import { Flags, optional, required } from '../../arguments/definitions.js';
import { dryRun, json } from '../../arguments/flags.js';
import { formatAmount, formatBytes } from '../../terminal/format.js';
import { gcStore } from '../../../api/store/gc.js';
import type { GcResult } from '../../../store/remove/gc.js';

function* lines(result: GcResult): Generator<string> {
  const what = `${plural(result.removed.objects, 'object')} and ${plural(result.temporariesRemoved, 'temporary file')}`;
  yield `${result.dryRun ? 'would remove' : 'removed'} ${what}, freeing ${formatBytes(result.bytesFreed)}`;
  yield `kept ${formatAmount(result.kept)} that the images use`;
  if (result.spared.objects > 0)
    yield `spared ${formatAmount(result.spared)} that a build used recently; see --min-age`;
}

export default class StoreGc extends CfsCommand {
  static override summary = 'Remove the objects that none of the given images uses';
  static override description =
    'It also removes temporary files that interrupted commands left behind. If one of the images cannot be read, it removes nothing.';
  static override examples = [
    'cfs store gc objects current.cfs previous.cfs --dry-run',
    'cfs store gc objects --all --min-age 0',
  ];
  static override strict = false;
  static override args = {
    dir: required('the store directory'),
    image: optional('the images whose objects must be kept'),
  };
  static override flags = {
    all: Flags.boolean({
      summary: 'Name no images, and remove every object that --min-age does not protect',
    }),
    'min-age': Flags.integer({
      summary: 'Keep objects that were added or reused within this many seconds (default: 3600)',
      helpValue: 'SECONDS',
    }),
    'dry-run': dryRun,
    json,
  };

  async run(): Promise<number> {
    const { args, argv, flags } = await this.parse(StoreGc);
    const result = await gcStore(args.dir, argv.slice(1), {
      ...this.runOptions(),
      all: flags.all,
      minAge: flags['min-age'],
      dryRun: flags['dry-run'],
    });
    return this.report(flags, result, () => lines(result));
  }
}
