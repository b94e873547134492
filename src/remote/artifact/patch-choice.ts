// Chooses which patches a fetch downloads: those that are cheapest for what the store has.
import { lstatSync, readdirSync } from 'node:fs';
import { orNothing } from '../../base/errors.js';
import { sum } from '../../base/lists.js';
import { forEach, type Steps } from '../../base/steps.js';
import type { Folder } from '../../system/files/folder.js';
import type { StoreObject } from '../../store/write/objects.js';
import { objectPath } from '../../formats/tree/object-name.js';
import { mostPacked } from './format.js';
import type { ListedGroup, ListedPatch, PatchList } from './patch-list.js';

/** Objects by the key under which a list has them. */
export type ByKey = ReadonlyMap<string, StoreObject>;

/** A group to download, with the object that each of its useful patches is to make. */
export interface ChosenGroup {
  group: ListedGroup;
  targets: Map<ListedPatch, StoreObject>;
}

export interface PatchChoice {
  chosen: ChosenGroup[];
  /** About how many bytes all the wanted objects cost this way. */
  cost: number;
  /** The wanted objects whose patch needs an old object that the store lacks, with that one. */
  withoutOld: Map<StoreObject, StoreObject>;
}

/** A guess at an object's bytes in a pack, where no list has said. */
export const guessedCost = ({ size }: StoreObject): number => size / 2;

/** Whether the store has ever held an object. If not, no patch can be of use. */
export const mayHoldObjects = (store: Folder): boolean =>
  orNothing(() => readdirSync(store.at('')))?.some((name) => name.length === 2) ?? true;

function holds(store: Folder, { digest, size }: StoreObject): boolean {
  const stats = orNothing(() => lstatSync(store.at(objectPath(digest)), { throwIfNoEntry: false }));
  return stats?.isFile() === true && stats.size === size;
}

/**
 * Takes each group that costs less than its useful objects would cost whole. `isUpdate`: the artifact may not have
 * them whole. `indexBytes` is the price of finding an object that the list does not place.
 */
export function* choosePatches(
  { groups, places }: PatchList,
  wanted: ByKey,
  store: Folder,
  { isUpdate, indexBytes }: { isUpdate: boolean; indexBytes: number },
): Steps<PatchChoice> {
  const choice: PatchChoice = { chosen: [], cost: 0, withoutOld: new Map() };
  const left = new Map(wanted);
  for (const group of groups) {
    const targets = new Map<ListedPatch, StoreObject>();
    // A list may name an object twice, which must not be made twice.
    const served = new Set<string>();
    yield* forEach(group.members, (member) => {
      const object = left.get(member.key);
      if (object?.size !== member.size || served.has(member.key)) return;
      if (holds(store, member.old)) {
        targets.set(member, object);
        served.add(member.key);
      } else choice.withoutOld.set(object, member.old);
    });
    const whole = sum(
      targets.keys(),
      ({ key, size }) => places.get(key)?.length ?? (isUpdate ? Infinity : mostPacked(size)),
    );
    if (group.length >= whole) continue;
    choice.chosen.push({ group, targets });
    choice.cost += group.length;
    for (const key of served) left.delete(key);
  }
  let needsIndex = false;
  yield* forEach(left, ([key, object]) => {
    needsIndex ||= !places.has(key);
    choice.cost += places.get(key)?.length ?? (isUpdate ? Number.MAX_SAFE_INTEGER : guessedCost(object));
  });
  if (needsIndex) choice.cost += indexBytes;
  return choice;
}
