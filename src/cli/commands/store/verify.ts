// The command `cfs store verify`.
import { verifyStore } from '../../../api/store/verify.js';
import { grouped, plural } from '../../../base/escape.js';
import type { VerifyStoreResult } from '../../../check/verify/check-store.js';
import { command } from '../../arguments/command.js';
import { Flags, optional, required } from '../../arguments/definitions.js';
import { json, threads } from '../../arguments/flags.js';
import { faultLines, verdict } from '../../text/fault.js';

const PATHS_SHOWN = 20;

function* pathLines(label: string, paths: readonly string[]): Generator<string> {
  for (const path of paths.slice(0, PATHS_SHOWN)) yield `${label}: ${path}`;
  if (paths.length > PATHS_SHOWN)
    yield `${label}: ${plural(paths.length - PATHS_SHOWN, 'more file')}, which --json lists`;
}

function* lines(result: VerifyStoreResult): Generator<string> {
  const { faults, strays, removed, objects, good, withVerity, verityEnabled, ostree } = result;
  yield* faultLines(faults);
  yield* pathLines('stray', strays);
  yield* pathLines('removed', removed);
  const enabled = verityEnabled > 0 ? ` (${grouped(verityEnabled)} just enabled)` : '';
  yield `${plural(objects, 'object')}: ${grouped(good)} good, ${grouped(withVerity)} with fs-verity${enabled}; ${plural(strays.length, 'stray file')}`;
  if (ostree) yield `an ostree repository of the mode ${ostree.mode}, with ${plural(ostree.refs, 'ref')}`;
  const isUnchecked = objects === 0 && strays.length > 0 && faults.length === 0;
  yield isUnchecked ? 'nothing was checked, because no file is named like an object' : verdict(faults);
}

export default command({
  summary: 'Check that every object in a store has the digest that its name says',
  description:
    'The exit status is 1 if it finds a fault, even if --remove-corrupt then removes the bad object. Stray files, which are not named like objects, are listed but do not count as faults.',
  examples: [
    'cfs store verify objects image.cfs',
    'cfs store verify objects --remove-corrupt',
    'cfs store verify objects --enable-verity',
  ],
  repeatsLast: true,
  args: {
    dir: required('the store directory, or a composefs-rs or ostree repository'),
    image: optional('images that use the store; their paths with a bad or missing object are listed'),
  },
  flags: {
    'enable-verity': Flags.boolean({
      summary: 'Turn fs-verity on for each good object; copying a store turns it off',
    }),
    'remove-corrupt': Flags.boolean({
      summary: 'Remove bad objects, so that a build or a fetch replaces them',
    }),
    threads,
    json,
  },
  async run({ args, argv, options }, out) {
    const result = await verifyStore(args.dir, { ...options, images: argv.slice(1) });
    return out.report(result, () => lines(result), result.ok);
  },
});
