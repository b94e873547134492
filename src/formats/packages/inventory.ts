// All the packages of a tree. This is the one place that knows every package manager.
import { ComposefsError } from '../../base/errors.js';
import { sortedBy } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import { pause } from '../../system/process/pace.js';
import { REGULAR, typeOf } from '../tree/metadata.js';
import { Row, rowAt } from '../tree/row.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import { APK } from './apk.js';
import {
  demand,
  MANAGERS,
  Unreadable,
  type Manager,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { DPKG } from './dpkg.js';
import { NPM } from './npm.js';
import { PACMAN } from './pacman.js';
import { MAX_DATABASE_MIB } from './places.js';
import { PYTHON } from './python.js';
import { RPM } from './rpm.js';

export const PACKAGE_MANAGERS: Record<Manager, PackageManager> = {
  dpkg: DPKG,
  rpm: RPM,
  apk: APK,
  pacman: PACMAN,
  python: PYTHON,
  npm: NPM,
};

/** The databases that we know of, and do not read. */
const UNKNOWN = {
  '/var/db/pkg': 'Portage',
  '/var/db/xbps': 'XBPS',
  '/usr/lib/opkg/status': 'opkg',
  '/var/lib/opkg/status': 'opkg',
  '/var/lib/rpmmanifest': 'Azure Linux',
  '/nix/var/nix/db': 'Nix',
};

/** Far more than any real name or version has. */
const MAX_WORD = 1024;

/** A database that could not be read. Nothing is known of its packages. */
export interface DatabaseFault {
  manager: string;
  place: string;
  reason: string;
}

export interface PackageList {
  packages: Package[];
  /** The paths that each package manager writes for itself, with all below them. */
  bookkeeping: { manager: Manager; path: string }[];
  faults: DatabaseFault[];
}

/** The data of a tree's files. */
export interface FileData {
  /** Is called once, with every file that may be asked for. */
  gather(files: Row[]): Promise<void>;
  /** A file's data, or why that cannot be had. */
  bytesOf(file: Row): Buffer | string;
}

/** A database that cannot be read is a fault in the result, and no error. */
export async function inventoryOf(tree: SortedTree, data: FileData, run: RunOptions): Promise<PackageList> {
  const found = Object.values(PACKAGE_MANAGERS).flatMap((manager) =>
    manager.find(tree).map((database) => ({ ...database, manager: manager.name })),
  );
  const faults = Object.entries(UNKNOWN).flatMap(([place, manager]) =>
    rowAt(tree, place, true) === undefined
      ? []
      : { manager, place, reason: `it is a database of ${manager}` },
  );
  const isReadable = (file: Row): boolean =>
    typeOf(file) === REGULAR && file.size <= MAX_DATABASE_MIB * 2 ** 20;
  await data.gather(
    found.flatMap(({ files }) => files.map((row) => new Row(tree.table, row))).filter(isReadable),
  );

  const packages: Package[][] = [];
  const bookkeeping = new Map<string, Manager>();
  for (const { manager, place, own, read } of found) {
    const readFile: ReadFile = (row) => {
      const file = new Row(tree.table, row);
      demand(isReadable(file), `it is not a regular file of at most ${MAX_DATABASE_MIB} MiB`);
      const bytes = data.bytesOf(file);
      if (typeof bytes === 'string') throw new Unreadable(bytes);
      return bytes;
    };
    try {
      const listed = await read(readFile);
      demand(
        listed.every(({ name, version }) => name.length <= MAX_WORD && version.length <= MAX_WORD),
        `a name or a version has more than ${MAX_WORD} bytes`,
      );
      packages.push(listed);
      // No symlink among `own` is followed: it could lead anywhere, and would explain all that is there.
      const home = PACKAGE_MANAGERS[manager].isSystem ? tree.table.path(rowAt(tree, place, true)!) : [];
      for (const path of own.concat(home)) bookkeeping.set(path, manager);
    } catch (error) {
      if (!(error instanceof Unreadable || error instanceof ComposefsError)) throw error;
      faults.push({ manager, place, reason: error.message });
    }
    await pause(run);
  }
  // The order of a table's rows follows the source, and that of the result must not.
  const keyOf = ({ manager, name, variant, version, folder }: Package): string =>
    [MANAGERS.indexOf(manager), name, variant, version, folder].join('\0');
  return {
    packages: sortedBy(packages.flat(), keyOf),
    bookkeeping: [...bookkeeping.keys()].sort().map((path) => ({ manager: bookkeeping.get(path)!, path })),
    faults: sortedBy(faults, ({ place }) => place),
  };
}
