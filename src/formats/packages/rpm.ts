// rpm's database in SQLite, whose rows are the packages' headers. https://rpm.org/docs/latest/manual/format_header.html
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  demand,
  rowOfType,
  Unreadable,
  type Database,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { RPM_PLACES } from './places.js';
import { mapBlobs, withLog } from './sqlite.js';
import { compareRpm } from './versions.js';

const TAGS = {
  name: 1000,
  version: 1001,
  release: 1002,
  epoch: 1003,
  architecture: 1022,
  fileFlags: 1037,
  directoryIndexes: 1116,
  baseNames: 1117,
  directoryNames: 1118,
};
const [COUNTS, ENTRY] = [8, 16];
/** What each file tells, where there is no rpmdb.sqlite. rpm had Berkeley DB before SQLite, and has ndb on SUSE. */
const SIGNS = {
  Packages: 'it is in the format Berkeley DB, and only SQLite is read',
  'Packages.db': 'it is in the format ndb, and only SQLite is read',
  'rpmdb.sqlite-shm': 'it has no rpmdb.sqlite',
  'rpmdb.sqlite-wal': 'it has no rpmdb.sqlite',
};
/** The flag of a file that the package names and does not bring, such as a cache or a log. */
const GHOST = 1 << 6;
const DAMAGED = "a package's header is damaged";

/** A header has two counts, an index of tags, and then their values. */
function packageOf(header: Buffer): Package {
  demand(header.length >= COUNTS, DAMAGED);
  const start = COUNTS + ENTRY * header.readUInt32BE(0);
  demand(start + header.readUInt32BE(4) <= header.length, DAMAGED);
  const index = new Map<number, [at: number, count: number]>();
  for (let at = COUNTS; at < start; at += ENTRY)
    index.set(header.readUInt32BE(at), [start + header.readUInt32BE(at + 8), header.readUInt32BE(at + 12)]);

  const strings = (tag: number): string[] => {
    const [first, count] = index.get(tag) ?? [0, 0];
    let end = first;
    for (let left = count; left > 0; left--) demand((end = header.indexOf(0, end) + 1) > 0, DAMAGED);
    return header.toString('latin1', first, end).split('\0', count);
  };
  const numbers = (tag: number): number[] => {
    const [first, count] = index.get(tag) ?? [0, 0];
    demand(first + 4 * count <= header.length, DAMAGED);
    return Array.from({ length: count }, (_, at) => header.readUInt32BE(first + 4 * at));
  };
  const [name, version, release, variant = ''] = [
    TAGS.name,
    TAGS.version,
    TAGS.release,
    TAGS.architecture,
  ].map((tag) => strings(tag)[0]);
  demand(name && version && release, DAMAGED);
  const [epoch] = numbers(TAGS.epoch);
  const [directories, indexes] = [strings(TAGS.directoryNames), numbers(TAGS.directoryIndexes)];
  const flags = numbers(TAGS.fileFlags);
  const paths = strings(TAGS.baseNames).flatMap((base, at) => {
    const directory = directories[indexes[at]!];
    demand(directory !== undefined, DAMAGED);
    return (flags[at] ?? 0) & GHOST ? [] : directory + base;
  });
  const full = `${epoch === undefined ? '' : `${epoch}:`}${version}-${release}`;
  return { manager: 'rpm', name, version: full, variant, paths };
}

function find(tree: SortedTree): Database[] {
  const rowOf = (place: string, name: string): number | undefined => rowOfType(tree, `${place}/${name}`);
  // rpm-ostree keeps a second copy of the database.
  const own = [...RPM_PLACES, '/usr/lib/sysimage/rpm-ostree-base-db'];
  for (const place of RPM_PLACES) {
    const [main, log] = [rowOf(place, 'rpmdb.sqlite'), rowOf(place, 'rpmdb.sqlite-wal')];
    if (main === undefined) continue;
    const read = (file: ReadFile): Promise<Package[]> =>
      mapBlobs(withLog(file(main), log === undefined ? undefined : file(log)), 'Packages', 'blob', packageOf);
    return [{ place, files: [main, log ?? []].flat(), own, read }];
  }
  for (const place of RPM_PLACES) {
    const reason = Object.entries(SIGNS).find(([name]) => rowOf(place, name) !== undefined)?.[1];
    const read = (): never => {
      throw new Unreadable(reason);
    };
    if (reason) return [{ place, files: [], own, read }];
  }
  return [];
}

/** rpm keeps a signing key as a package, with the key's id and time in place of a version. */
const KEY = /^[\da-f]{8,40}-[\da-f]{8}$/;

export const RPM: PackageManager = {
  name: 'rpm',
  isSystem: true,
  find,
  compare: (a, b) => (KEY.test(a) && KEY.test(b) ? 0 : compareRpm(a, b)),
};
