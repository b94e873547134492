// The command `cfs store fetch`.
import { CfsCommand } from '../../arguments/command.js';
import { Flags, required } from '../../arguments/definitions.js';
import { fetchLines } from '../../text/fetch.js';
import {
  dryRun,
  json,
  limitFlags,
  limitOptions,
  verity,
  networkFlags,
  networkOptions,
} from '../../arguments/flags.js';
import { fetchObjects } from '../../../api/store/fetch.js';

export default class StoreFetch extends CfsCommand {
  static override summary = 'Download the objects that images need and the store lacks';
  static override description =
    'Each object is checked against its digest. If CFS_FETCH_TOKEN is set, it is sent as a bearer token, but only to the scheme, host and port of the first URL. It removes no objects, so the only limits that affect it are --bstop and --fstop. The exit status is 1 if objects are still missing at the end.';
  static override examples = [
    'cfs store fetch objects image.cfs --from https://updates.example.com/objects',
    'cfs store fetch objects image.cfs --from /media/objects --dry-run',
  ];
  static override strict = false;
  static override args = { dir: required('the store directory'), image: required('one or more image files') };
  static override flags = {
    from: Flags.strings({
      summary:
        'Fetch from this store, or from what "cfs push" published; repeat it to add mirrors, tried in order',
      helpValue: 'URL|DIR',
    }),
    paths: Flags.string({
      summary:
        'Fetch only the objects of the paths listed in this file, which "cfs mount --record" can write',
      helpValue: 'FILE',
    }),
    concurrency: Flags.integer({
      summary: 'How many downloads may run at once (default: 8)',
      helpValue: 'N',
    }),
    ...networkFlags,
    verity: verity('Turn fs-verity on for the objects; try goes on where that fails (default: try)'),
    'dry-run': dryRun,
    json,
    ...limitFlags,
  };

  async run(): Promise<number> {
    const { args, argv, flags } = await this.parse(StoreFetch);
    const { concurrency, verity, paths } = flags;
    const result = await fetchObjects(args.dir, argv.slice(1), {
      ...{ concurrency, verity, paths },
      ...networkOptions(flags),
      ...limitOptions(flags),
      ...this.runOptions(),
      from: flags.from ?? [],
      dryRun: flags['dry-run'],
      token: process.env.CFS_FETCH_TOKEN?.trim(),
    });
    return this.report(flags, result, () => fetchLines(result), result.ok);
  }
}
