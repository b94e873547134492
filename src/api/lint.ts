// The public function `lint`.
import { planReading } from '../build/pipeline/plan.js';
import { withReading } from '../build/pipeline/read.js';
import { resolveSource } from '../build/source-table.js';
import type { Input, Risk } from '../build/sources/source.js';
import type { LintResult } from '../check/contents/lint.js';
import { openStores, type StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import { TEXTS } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface LintOptions extends PinnedOptions {
  /** Take this pin file's options. Its digest does not count. */
  pin?: string | undefined;
  /** Where to look for the files' data of an image or a dump. */
  store?: StorePaths | undefined;
}

const checkLintCall = argumentChecker<LintOptions>('lint', [SOURCE], { ...PINNED_OPTIONS, store: TEXTS });

/** What in one source will give the next build another digest, with the cures, and the private keys that it holds. */
export async function lint(input: Input, options: LintOptions = {}): Promise<LintResult> {
  options = checkLintCall(input, options);
  const [source, stores] = [resolveSource(input), [options.store ?? []].flat()];
  // A build that the pin would refuse is the one most worth a look.
  const request = { ...(await pinnedRequestOf(source, options)), approve: undefined };
  const { lintReading, wishOfLint } = await import('../check/contents/lint.js');
  const { timeRisksOf } = await import('../build/sources/directory/fragile.js');
  openStores(stores).close();
  return withReading(source, { ...request, stores, wish: wishOfLint(), sifts: true }, async (reading) => {
    const planned = await planReading(reading, request);
    reading.request.exclusion?.warnOfUnused(request.run);
    const [tree, { applied }] = [await planned.storedTree(), planned];
    const fragile = (await source.fragileInputs?.(tree, applied, request.run)) ?? [];
    // These two hold only for files that git tracks, and a build's output may lie in a checkout without that.
    const isOfGit = ({ cause }: Risk): boolean => cause === 'empty-directory' || cause === 'mode';
    for (const { message } of fragile.filter(isOfGit)) request.run.onWarning?.(message);
    // What root owns is root's on every builder.
    const counts = ({ cause }: Risk): boolean =>
      cause !== 'mtime' && (cause !== 'owner' || process.geteuid?.() !== 0);
    return lintReading(reading, planned, [
      ...timeRisksOf(tree.table, applied),
      ...fragile.filter((risk) => counts(risk) && !isOfGit(risk)),
    ]);
  });
}
