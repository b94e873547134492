// Gives staged files their names. A sound object is never replaced: a reader may have it open, and some filesystems
// replace an open file in two steps, between which its name is missing.
import { existsSync, lstatSync, renameSync, unlinkSync } from 'node:fs';
import { HASHES } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { attempt, ioError, orNothing } from '../../base/errors.js';
import type { Paths } from '../../base/paths.js';
import { engine } from '../../system/engine/current.js';
import type { Failure } from '../../system/engine/failures.js';
import type { Folder } from '../../system/files/folder.js';
import { inTurn } from '../../system/files/turns.js';
import { pacedEach } from '../../system/process/pace.js';
import { digestFiles } from '../../system/verity/hash-files.js';
import { GONE } from '../sharing/aside.js';
import type { WriterOptions } from './durability.js';
import type { Objects } from './objects.js';
import { makeDirectory } from './staging.js';

/** What link(2) answers on a filesystem that has no hardlinks. */
const NO_LINKS = ['EPERM', 'EACCES', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EINVAL', 'EMLINK', 'EXDEV'];
/** Naming is tried again only if a remover took the rival object away at just the wrong moment, so this is plenty. */
const MOST_ROUNDS = 100;

/** A staged file that did not get its name at once. */
interface Unnamed {
  id: number;
  from: string;
  /** Why it did not. */
  errno: Failure;
  /** Whether something other than the object was seen under that name. */
  isDamaged?: boolean;
}

export class Namer {
  /** `rely` marks objects that are in the store already, and gives the failure of each that is absent or unfit. */
  constructor(
    private readonly store: Folder,
    private readonly objects: Objects,
    private readonly options: WriterOptions & { isLocal: boolean },
    private readonly rely: (ids: number[]) => Promise<Map<number, Failure>>,
  ) {}

  /** Names the files at `from`, which hold those objects. Gives the objects that another writer has added meanwhile. */
  async name(ids: readonly number[], from: Paths, to: Paths): Promise<number[]> {
    const { store, objects, options } = this;
    for (const directory of objects.directories(ids)) {
      // Looking first is several times as fast as the error of a directory that is there.
      const path = store.at(directory);
      if (!existsSync(path)) attempt('create', `${store.path}/${directory}`, () => makeDirectory(path));
    }
    const found: number[] = [];
    for (let round = 0; ; round++) {
      const failures = await engine().rename(store, { from, to }, options);
      const unnamed = Array.from(failures, ([at, errno]) => ({ id: ids[at]!, from: from.text(at), errno }));
      if (unnamed.length === 0) return found;
      // NFS may report any failure for a link that it has made, so the name is looked at whatever the failure.
      const unsettled = await this.settle(unnamed, found);
      const again = new Set(unsettled.length === 0 ? [] : await this.rename(unsettled, found));
      const indices = [...ids.keys()].filter((at) => again.has(ids[at]!));
      if (indices.length === 0) return found;
      if (round === MOST_ROUNDS) throw ioError('write', store.nameOf(to.text(indices[0]!)), 'EEXIST');
      ids = indices.map((at) => ids[at]!);
      from = from.pick(indices);
      to = objects.paths(ids);
    }
  }

  /** Adds the sound objects to `found`, and drops our copies of them. Gives the rest. */
  private async settle(unnamed: Unnamed[], found: number[]): Promise<Unnamed[]> {
    const { store, objects, options } = this;
    const unfit = await this.rely(unnamed.map(({ id }) => id));
    // We have a good copy at hand, so it is worth hashing the store's to see whether it should be replaced.
    for (const hash of HASHES) {
      const some = unnamed.map(({ id }) => id).filter((id) => !unfit.has(id) && objects.hasHash(id, hash));
      const { failures, slotView } = await digestFiles(store, objects.paths(some), { ...options, hash });
      some.forEach((id, at) => {
        const failure = failures.get(at) ?? 'CHANGED';
        if (failure !== 'EACCES' && !objects.isIn(id, slotView, at)) unfit.set(id, failure);
      });
    }
    const drop = ({ id, from }: Unnamed): void => {
      if (unfit.has(id)) return;
      found.push(id);
      orNothing(() => unlinkSync(store.at(from)));
    };
    await pacedEach(unnamed, drop, options);
    return unnamed
      .filter(({ id }) => unfit.has(id))
      .map((one) => ({ ...one, isDamaged: !GONE.includes(unfit.get(one.id)!) }));
  }

  /**
   * Uses a plain rename, for a damaged object and where the filesystem has nothing safer. Writers take turns at that,
   * so that none replaces what another has just named. Gives the objects to try again.
   */
  private rename(unnamed: Unnamed[], found: number[]): Promise<number[]> {
    const { store, objects, options } = this;
    const inodeOf = (id: number): bigint | undefined =>
      orNothing(() => lstatSync(store.at(objects.path(id)), { bigint: true }).ino, GONE);
    const again: number[] = [];
    const renameAll = async (other: Folder): Promise<void> => {
      const seen = new Map<number, bigint | undefined>();
      const noteInode = ({ id }: Unnamed): void => {
        const inode = orNothing(() => inodeOf(id));
        seen.set(id, inode);
      };
      await pacedEach(unnamed, noteInode, options);
      const renameOne = ({ id, from, errno, isDamaged }: Unnamed): void => {
        const path = objects.path(id);
        attempt('write', `${store.path}/${path}`, () => {
          const inode = inodeOf(id);
          const isFree = inode === undefined;
          if (isFree ? NO_LINKS.includes(errno) : isDamaged && inode === seen.get(id))
            renameSync(other.at(from), store.at(path));
          else if (!isFree || errno === 'EEXIST') again.push(id);
          else throw ioError('write', store.nameOf(path), errno);
        });
      };
      // The writer before us may have done the job.
      await pacedEach(await this.settle(unnamed, found), renameOne, options);
    };
    return inTurn(store, { ...options, outwaitsLiving: false }, async () => {
      await closing(store.reopen(), renameAll);
      return again;
    });
  }
}
