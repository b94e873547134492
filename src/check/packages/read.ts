// Gets the packages of a tree from the source that it was read from.
import { plural, show, showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { placeFor, type Wish } from '../../build/sources/kept-files.js';
import type { DatabaseFault, FileData, PackageList } from '../../formats/packages/inventory.js';
import { mayBeOfDatabase } from '../../formats/packages/places.js';
import type { ReadSide } from '../contents/changes.js';
import { dataOf } from '../diff/patches.js';

const MAX_CAUSES = 5;

/** Keeps an archive's package databases as they pass by. */
export const wishOfPackages: Wish = ({ path, size, head }, kept) => {
  // In an export of ostree, rpm's database first passes by as an object, and a hardlink gives it its name later.
  const isDisguised = kept.isLastChance && head.toString('latin1', 0, 16) === 'SQLite format 3\0';
  return mayBeOfDatabase(isDisguised ? 'rpmdb.sqlite' : path, size) && placeFor(size, kept);
};

/** `known` has files' data by digest, and gets those that are read. Two versions of a tree share most of them. */
export async function readInventory(
  { tree, reading }: Pick<ReadSide, 'tree' | 'reading'>,
  known = new Map<string | undefined, Buffer>(),
): Promise<PackageList> {
  const { inventoryOf } = await import('../../formats/packages/inventory.js');
  const data: FileData = {
    gather: (files) => reading.data.gather(files.filter(({ digest }) => !known.has(digest))),
    bytesOf(file) {
      const { digest } = file;
      const bytes = known.get(digest) ?? dataOf(file, reading);
      if (digest !== undefined && typeof bytes !== 'string') known.set(digest, bytes);
      return bytes;
    },
  };
  return inventoryOf(tree, data, reading.request.run);
}

/** One line for each cause, since a tree may have a thousand databases whose data is missing. */
export function describeUnread(faults: readonly DatabaseFault[], name: string): string[] {
  const places = new Map<string, string[]>();
  for (const { place, reason } of faults) upsert(places, reason, () => []).push(place);
  const lines = Array.from(places, ([reason, [first, ...others]]) => {
    const more = others.length > 0 ? ` and ${plural(others.length, 'more place')}` : '';
    return `the packages in ${show(first!)}${more} of ${showText(name)} cannot be read: ${reason}`;
  });
  return lines.length > MAX_CAUSES
    ? [
        ...lines.slice(0, MAX_CAUSES),
        `${plural(lines.length - MAX_CAUSES, 'more package database')} cannot be read`,
      ]
    : lines;
}
