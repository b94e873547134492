// Makes objects from an artifact's patches and the objects that a store has. A patch is only a shortcut: whatever it
// cannot make is left for the packs, with the reason.
import { plural, showText } from '../../base/escape.js';
import { sum, upsert } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import { WRONG } from '../../store/write/incoming.js';
import type { Range } from '../http/byte-ranges.js';
import { BadPatch } from '../delta/numbers.js';
import { paced, pacedEach } from '../../system/process/pace.js';
import type { Amount } from '../../store/amount.js';
import type { StoreObject } from '../../store/write/objects.js';
import type { Artifact, Delta } from './artifact.js';
import { isAboutSource, isTransient, rangesOf, readBlobParts, type FetchJob } from './blob-parts.js';
import { OldObject } from './old-object.js';
import { choosePatches, guessedCost, mayHoldObjects, type ByKey, type PatchChoice } from './patch-choice.js';
import { keyOf, parsePatchList, type PackPlace, type PatchList } from './patch-list.js';
import { DAMAGED, PatchReader } from './patch-reader.js';

/** Downloading the lists of further bases may cost this share of the cheapest way that is known so far. */
const SHARE_FOR_LOOKING = 1 / 16;

/** What the patches left undone. */
export interface Unpatched {
  objects: StoreObject[];
  /** Why, for those that have a patch, or may have one in a list that is damaged. */
  reasonFor: (object: StoreObject) => string | undefined;
  /** Where the lists that were read say that an object lies whole. */
  placeOf: (object: StoreObject) => PackPlace | undefined;
}

const STOPPED: Unpatched = { objects: [], reasonFor: () => undefined, placeOf: () => undefined };

export class Patching {
  readonly patched: Amount = { objects: 0, bytes: 0 };
  /** Undefined stands for a list that is damaged. */
  private readonly lists = new Map<Delta, PatchList | undefined>();
  /** Why the first such list cannot be used. */
  private listFault: string | undefined;

  /** `likelyBase` is the digest of the image that the machine is known to have. */
  constructor(
    private readonly artifact: Artifact,
    private readonly likelyBase: string | undefined,
    private readonly run: RunOptions,
  ) {}

  /** Stages and reports the objects that patches make. If it is told to stop, it leaves nothing to be done. */
  async fetch(objects: readonly StoreObject[], job: FetchJob): Promise<Unpatched> {
    const { artifact, lists } = this;
    const [left, reasons] = [new Set(objects), new Map<StoreObject, string>()];
    // A mount asks for one object at a time, which is cheaper whole than in a bundle with others.
    const isOfUse = artifact.isUpdate || (!job.shared && mayHoldObjects(job.store.folder));
    const untried = new Set(isOfUse ? artifact.deltas : []);
    while (left.size > 0 && untried.size > 0 && !job.isDown) {
      if (!job.mayGoOn()) return STOPPED;
      const wanted = new Map<string, StoreObject>();
      await pacedEach(left, (object) => wanted.set(keyOf(object.digest), object), this.run);
      const [delta, choice] = (await this.cheapest(untried, wanted, reasons, job)) ?? [];
      if (!delta || !choice) break;
      untried.delete(delta);
      const failures = await this.apply(delta, choice, job, (object) => left.delete(object));
      if (!failures) return STOPPED;
      for (const [object, reason] of failures) reasons.set(object, reason);
      if (failures.size > 0 && !artifact.isUpdate)
        this.run.onWarning?.(
          `${plural(failures.size, 'patch', 'patches')} could not be used, so more is downloaded: ${[...failures.values()][0]}`,
        );
    }
    const places = [...lists.values()].flatMap((list) => list?.places ?? []);
    const placeOf = ({ digest }: StoreObject): PackPlace | undefined =>
      places.find((some) => some.has(keyOf(digest)))?.get(keyOf(digest));
    return { objects: [...left], reasonFor: (object) => reasons.get(object) ?? this.listFault, placeOf };
  }

  /** Of the bases whose lists are worth reading, the one that costs least. Undefined if none has a useful patch. */
  private async cheapest(
    deltas: Set<Delta>,
    wanted: ByKey,
    reasons: Map<StoreObject, string>,
    job: FetchJob,
  ): Promise<[Delta, PatchChoice] | undefined> {
    const { artifact, likelyBase } = this;
    const rank = ({ base, patches }: Delta): number => (base === likelyBase ? -1 : (patches?.size ?? 0));
    let best: [Delta, PatchChoice] | undefined;
    let [leastCost, spent] = [artifact.indexBytes + sum(wanted.values(), guessedCost), 0];
    for (const delta of [...deltas].sort((a, b) => rank(a) - rank(b))) {
      if (!this.lists.has(delta) && !artifact.isUpdate) {
        const { list, patches } = delta;
        const isFirst = this.lists.size === 0;
        if (isFirst ? list.size >= leastCost : spent + list.size > SHARE_FOR_LOOKING * leastCost) continue;
        if (!isFirst && (patches?.size ?? 0) >= leastCost) continue;
        if (!isFirst) spent += list.size;
      }
      const list = await this.listOf(delta, job);
      if (!list) continue;
      const choice = await paced(choosePatches(list, wanted, job.store.folder, artifact), this.run);
      for (const [object, old] of choice.withoutOld)
        if (!reasons.has(object)) reasons.set(object, this.needing(old, delta, 'which the store lacks'));
      if (choice.chosen.length > 0 && (!best || choice.cost < best[1].cost)) best = [delta, choice];
      leastCost = Math.min(leastCost, choice.cost);
    }
    return best;
  }

  private async listOf(delta: Delta, job: FetchJob): Promise<PatchList | undefined> {
    const { artifact, lists } = this;
    if (lists.has(delta) || job.isDown) return lists.get(delta);
    try {
      const data = await artifact.readPatchList(delta);
      const packSizes = artifact.packBlobs.map(({ size }) => size);
      lists.set(delta, await paced(parsePatchList(data, delta.patches?.size ?? 0, packSizes), this.run));
    } catch (error) {
      if (!(error instanceof BadPatch) && !isAboutSource(error)) throw error;
      // An update cannot do without its patches, so a later fetch asks again.
      if (artifact.isUpdate && isTransient(error)) job.isDown = true;
      else lists.set(delta, undefined);
      this.listFault ??= `its list of patches from the image ${delta.base} cannot be used: ${error.message}`;
      this.run.onWarning?.(`ignoring the patches from the image ${delta.base}: ${error.message}`);
    }
    return lists.get(delta);
  }

  /** Gives the reason for each chosen object that was not made, or undefined if it was told to stop. */
  private async apply(
    delta: Delta,
    { chosen }: PatchChoice,
    job: FetchJob,
    onMade: (object: StoreObject) => void,
  ): Promise<Map<StoreObject, string> | undefined> {
    const failures = new Map<StoreObject, string>();
    const onObject = (object: StoreObject, reason?: string): void => {
      if (reason === undefined) {
        this.patched.objects++;
        this.patched.bytes += object.size;
        onMade(object);
        job.onObject(object);
      } else failures.set(object, reason);
    };
    const control = { onObject, mayGoOn: job.mayGoOn };
    let [groups, reader] = [chosen, new PatchReader(chosen, job.store, control, this.run)];
    const explanations = new Map<string, Promise<string>>();
    const explainFailures = async (): Promise<void> => {
      for (const { targets } of groups)
        for (const [{ old }, object] of targets)
          if (failures.get(object) === WRONG)
            failures.set(object, await upsert(explanations, old.digest, () => this.explain(old, delta, job)));
    };
    // Another place is asked only for patches that are to blame themselves, and not for a fault of the store.
    const recheck = async (): Promise<Range[]> => {
      await reader.finish(`${DAMAGED}: it ends too early`);
      await reader.close();
      await explainFailures();
      groups = groups.flatMap((group) => {
        const damaged = [...group.targets].filter(([, object]) => failures.get(object)?.startsWith(DAMAGED));
        for (const [, object] of damaged) failures.delete(object);
        return damaged.length > 0 ? [{ ...group, targets: new Map(damaged) }] : [];
      });
      reader = new PatchReader(groups, job.store, control, this.run);
      return rangesOf(groups.map(({ group }) => group));
    };
    try {
      const ranges = rangesOf(chosen.map(({ group }) => group));
      const outcome = await readBlobParts(this.artifact, delta.patches!, ranges, job, {
        take: (part) => reader.take(part),
        recheck,
      });
      await reader.finish(outcome.isStopped ? undefined : (outcome.reason ?? 'its patch ends too early'));
      if (outcome.isStopped) return undefined;
    } finally {
      await reader.close();
    }
    await explainFailures();
    return failures;
  }

  /** Why a patch made wrong data: the old object is to blame, or the patch. */
  private async explain(object: StoreObject, delta: Delta, { store }: FetchJob): Promise<string> {
    const old = OldObject.open(store.folder, object);
    if (!old) return this.needing(object, delta, 'which the store lacks, or cannot read');
    try {
      if (await paced(old.isWhole(), this.run)) return `${DAMAGED}: it makes data with another digest`;
      return this.needing(
        object,
        delta,
        'which is damaged in the store; "cfs store verify" finds all that are',
      );
    } finally {
      old.close();
    }
  }

  private needing({ digest }: StoreObject, { base }: Delta, fault: string): string {
    return `its patch needs the object ${digest} of the image ${showText(base)}, ${fault}`;
  }
}
