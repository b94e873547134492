// `store verify` and `store stats` in an ostree repository: every object, and all that each ref needs.
import { closing } from '../../base/closing.js';
import { ComposefsError } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import { readObjects } from '../../build/ostree/commit-tree.js';
import { Directories } from '../../formats/ostree/directories.js';
import { FileReader } from '../../formats/ostree/file-reader.js';
import {
  parseCommit,
  parseDirMeta,
  parseDirTree,
  sortedXattrs,
  type ObjectType,
} from '../../formats/ostree/objects.js';
import { BadObject, OstreeRepository } from '../../formats/ostree/repository.js';
import { parseSignatures } from '../../formats/ostree/seal.js';
import { amountOf } from '../../store/amount.js';
import { takeInventory, type StoreFile } from '../../store/inventory.js';
import { openStore } from '../../store/reader.js';
import { readImageFiles } from '../../store/references.js';
import { ostreeRefusal } from '../../store/repository/recognise.js';
import { paced, pacedEach, pacedFilter } from '../../system/process/pace.js';
import type { StoreChecks, VerifyStoreResult } from '../verify/check-store.js';
import { errorFault, hasNoError, type Fault } from '../verify/fault.js';
import { checkObjects } from '../verify/objects.js';
import { countWithVerity, type StoreStats } from '../verify/stats.js';
import { describeFaults, faultFor, type NamedCommit } from './faults.js';

const PARSERS: Record<string, (data: Buffer) => unknown> = {
  commit: parseCommit,
  commitmeta: parseSignatures,
  dirtree: parseDirTree,
  dirmeta: parseDirMeta,
};
/** Marks and links that ostree keeps among its objects. They hold nothing to check. */
const MARKS = /\.(tombstone-commit|commit-tombstone|payload-link)$/;

type ListedObject = StoreFile & { checksum: string; objectType: ObjectType };

interface Listing {
  objects: ListedObject[];
  strays: StoreFile[];
  withVerity: number;
}

function list(repository: OstreeRepository, run: RunOptions): Promise<Listing> {
  return closing(openStore(repository.objects), async (folder) => {
    const inventory = await takeInventory(folder, run);
    const [objects, strays]: [ListedObject[], StoreFile[]] = [[], []];
    const classify = (file: StoreFile): void => {
      const [, first, rest, type = ''] = /^([\da-f]{2})\/([\da-f]{62})\.([a-z]+)$/.exec(file.path) ?? [];
      if (Object.hasOwn(PARSERS, type) || type === repository.fileType)
        objects.push({ ...file, checksum: first! + rest!, objectType: type as ObjectType });
      else if (!MARKS.test(file.path)) strays.push(file);
    };
    await pacedEach(Object.values(inventory).flat() as StoreFile[], classify, run);
    return { objects, strays, withVerity: await countWithVerity(folder, objects, run) };
  });
}

/** The commits of the refs, and the faults of those refs that lead to none. */
function readRefs(repository: OstreeRepository): { commits: NamedCommit[]; faults: Fault[] } {
  const [commits, faults]: [NamedCommit[], Fault[]] = [[], []];
  for (const [name, file] of repository.refs()) {
    const affected = [{ image: name, paths: [] }];
    try {
      const checksum = OstreeRepository.readRef(file);
      const commit = repository.read(checksum, 'commit', parseCommit);
      if (commit instanceof BadObject) faults.push({ ...faultFor(commit), affected });
      else commits.push({ name, checksum, commit, isPartial: repository.isPartial(checksum) });
    } catch (error) {
      if (!(error instanceof ComposefsError)) throw error;
      faults.push(errorFault(error.code === 'IO' ? 'unreadable' : 'malformed', error.message, { affected }));
    }
  }
  return { commits, faults };
}

/** The whole commits that no ref names, such as the parent to which a machine would roll back. */
function otherCommits(
  repository: OstreeRepository,
  listed: readonly ListedObject[],
  ofRefs: readonly NamedCommit[],
): NamedCommit[] {
  const named = new Set(ofRefs.map(({ checksum }) => checksum));
  return listed.flatMap(({ checksum, objectType }) => {
    if (objectType !== 'commit' || named.has(checksum) || repository.isPartial(checksum)) return [];
    const commit = repository.read(checksum, 'commit', parseCommit);
    return commit instanceof BadObject
      ? []
      : { name: checksum, checksum, commit, isPartial: false, hasNoRef: true };
  });
}

/** ostree makes an image of a directory whose xattrs are out of order, but its fsck refuses it. */
function isUnsorted(repository: OstreeRepository, { checksum, objectType }: ListedObject): boolean {
  const header = objectType === 'dirmeta' && repository.read(checksum, objectType, parseDirMeta);
  if (!header || header instanceof BadObject) return false;
  return sortedXattrs(header.xattrs).some((xattr, index) => xattr !== header.xattrs[index]);
}

export async function checkOstreeRepository(
  path: string,
  checks: StoreChecks,
  run: RunOptions,
): Promise<VerifyStoreResult> {
  if (checks.removeCorrupt || checks.enableVerity) throw ostreeRefusal(path);
  const repository = OstreeRepository.open(path);
  const images = await readImageFiles(checks.images, run);
  // The refs come first: ostree writes a ref only after its objects.
  const { commits, faults: ofRefs } = readRefs(repository);
  const { objects: listed, strays, withVerity } = await list(repository, run);
  const others = listed
    .filter(({ objectType }) => objectType === repository.fileType)
    .map(({ checksum }) => checksum);
  const everyCommit = [...commits, ...otherCommits(repository, listed, commits)];
  const parsed = everyCommit.map(({ commit }) => commit);
  const objects = await closing(new FileReader('sha256', run), (reader) =>
    readObjects(repository, parsed, { reader, others }, run),
  );
  for (const { checksum, path: name } of await pacedFilter(listed, (one) => isUnsorted(repository, one), run))
    objects.faults.set(checksum, BadObject.malformed(name, 'its xattrs are not sorted'));
  const described = await describeFaults(objects, everyCommit, { excusesPartial: true }, run);
  const faults = new Map<string, Fault>();
  // Several refs may name one bad commit.
  for (const fault of [...ofRefs, ...described.values()])
    upsert(faults, fault.object ?? fault.message, () => ({ ...fault, affected: [] })).affected.push(
      ...fault.affected,
    );
  const checkOther = ({ checksum, objectType, path: name }: ListedObject): void => {
    const parse = PARSERS[objectType];
    const outcome =
      parse && !objects.directories.hasMet(checksum) && repository.read(checksum, objectType, parse);
    if (outcome instanceof BadObject && !faults.has(name)) faults.set(name, faultFor(outcome));
  };
  await pacedEach(listed, checkOther, run);
  // An object that no commit needs may have been pruned meanwhile.
  const all = [...faults.values()].filter(({ kind, affected }) => kind !== 'missing' || affected.length > 0);

  if (images.length > 0) {
    const found = await closing(openStore(repository.objects), (store) =>
      checkObjects(images, [store], {}, run),
    );
    for (const fault of found.faults) {
      const known =
        fault.severity === 'error' &&
        all.find(({ object, severity }) => object === fault.object && severity === 'error');
      if (known) known.affected.push(...fault.affected);
      else all.push(fault);
    }
  }
  return {
    ok: hasNoError(all),
    objects: listed.length,
    good: (await pacedFilter(listed, ({ path: name }) => !faults.has(name), run)).length,
    withVerity,
    verityEnabled: 0,
    faults: all,
    strays: strays.map((file) => show(file.path)).sort(),
    removed: [],
    ostree: { mode: repository.mode, refs: commits.length + ofRefs.length },
  };
}

/** Each ref counts as an image. The size of a missing object is not known. */
export async function ostreeStats(
  path: string,
  given: readonly string[],
  run: RunOptions,
): Promise<StoreStats> {
  const repository = OstreeRepository.open(path);
  const { commits, faults } = readRefs(repository);
  const { objects, strays, withVerity } = await list(repository, run);
  const directories = new Directories(repository);
  const uses: { image: string; checksums: Set<string> }[] = [];
  for (const { name, commit, checksum } of commits) {
    await paced(directories.read(commit), run);
    uses.push({
      image: name,
      checksums: (await paced(directories.checksumsBelow(commit), run)).add(checksum),
    });
  }
  for (const { image, files } of await readImageFiles(given, run))
    uses.push({
      image,
      checksums: new Set(files.map(({ payload = '' }) => payload.replace('/', '').replace(/\.file$/, ''))),
    });
  if (faults.length + directories.faults.size > 0)
    run.onWarning?.(
      'some refs or directories are missing or damaged, so what lies below them is not counted; "cfs store verify" lists them',
    );

  const users = new Map<string, number>();
  for (const { checksums } of uses)
    await pacedEach(checksums, (checksum) => users.set(checksum, (users.get(checksum) ?? 0) + 1), run);
  const present = new Set(objects.map(({ checksum }) => checksum));
  const images = [];
  for (const { image, checksums } of uses) {
    const used = await pacedFilter(objects, ({ checksum }) => checksums.has(checksum), run);
    images.push({
      image,
      shared: await amountOf(used, run, ({ checksum }) => users.get(checksum)! > 1),
      own: await amountOf(used, run, ({ checksum }) => users.get(checksum) === 1),
      missing: {
        objects: (
          await pacedFilter(checksums, (one) => !present.has(one) && !repository.isInParent(one), run)
        ).length,
        bytes: 0,
      },
    });
  }
  return {
    ...(await amountOf(objects, run)),
    withVerity,
    strays: strays.length,
    images,
    unused: await amountOf(objects, run, ({ checksum }) => !users.has(checksum)),
    ostree: { mode: repository.mode, refs: commits.length + faults.length },
  };
}
