// Checks a whole store, and on request turns fs-verity on and removes corrupt objects.
import { algorithmOf, HASHES } from '../../base/algorithms.js';
import { describeErrno } from '../../base/errno.js';
import { show } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { DIRECTORY } from '../../formats/tree/metadata.js';
import { digestOfPath } from '../../formats/tree/object-name.js';
import { Examination, type Examined } from '../../store/examine.js';
import { takeInventory, type StoredObject } from '../../store/inventory.js';
import { allFiles, readImageFiles, traceFiles } from '../../store/references.js';
import {
  foreignNames,
  foreignPlace,
  refuseForeignNames,
  refuseForeignPlace,
} from '../../store/remove/foreign.js';
import { keptTest } from '../../store/remove/kept.js';
import { removeListed } from '../../store/remove/remover.js';
import type { Folder } from '../../system/files/folder.js';
import { isLocal } from '../../system/files/volume.js';
import { paced, pacedEach, pacedFilter, pacedMap } from '../../system/process/pace.js';
import { cannotEnable, isUnsupported, kernelDigestAt, kernelDigests } from '../../system/verity/kernel.js';
import { errorFault, type Fault } from './fault.js';
import { judgeObject, type Finding } from './judge.js';
import type { RepositoryContents } from './repository.js';
import { pathsOf } from './stats.js';

export interface VerifyStoreResult {
  /** No fault was found. Stray files are not faults. */
  ok: boolean;
  objects: number;
  good: number;
  withVerity: number;
  /** How many objects got fs-verity in this run. */
  verityEnabled: number;
  faults: Fault[];
  /** Files that are not named like objects, temporary ones included. */
  strays: string[];
  removed: string[];
  /** Only in an ostree repository. */
  ostree?: { mode: string; refs: number };
}

export interface StoreChecks {
  /** The images whose objects must be there, and whose paths the faults name. */
  images: readonly string[];
  enableVerity: boolean;
  removeCorrupt: boolean;
}

type ExaminedObject = Examined & StoredObject;

async function examine(store: Folder, objects: StoredObject[], run: RunOptions): Promise<ExaminedObject[]> {
  const questions = {
    digestSizes: Uint8Array.from(await pacedMap(objects, ({ digest }) => digest.length / 2, run)),
    sizes: await pacedMap(objects, ({ size }) => size, run),
    asksKernel: true,
  };
  const found = await Examination.of([store], await pathsOf(objects, run), questions, run);
  const withFindings = (object: StoredObject, index: number): ExaminedObject => {
    const { failure, digests, kernel } = found.at(index);
    return Object.assign(object, { failure, digests, kernel });
  };
  return pacedMap(objects, withFindings, run);
}

/** Turns fs-verity on for the objects, and gives what is wrong with those that fail. */
async function turnVerityOn(
  store: Folder,
  objects: ExaminedObject[],
  run: RunOptions,
): Promise<Map<ExaminedObject, Finding>> {
  const findings = new Map<ExaminedObject, Finding>();
  for (const hash of HASHES) {
    const some = await pacedFilter(objects, ({ digest }) => algorithmOf(digest) === hash, run);
    const measured = await kernelDigests(store, await pathsOf(some, run), hash, run);
    const judge = (object: ExaminedObject, index: number): void => {
      const result = kernelDigestAt(measured, index);
      if (isUnsupported(result)) throw cannotEnable(store.nameOf(object.path), store.path, result as string);
      if (typeof result !== 'string') object.kernel = result;
      const finding: Finding | undefined =
        typeof result === 'string'
          ? ['no-verity', `cannot enable fs-verity: ${describeErrno(result)}`]
          : judgeObject(object, object, true);
      if (finding) findings.set(object, finding);
    };
    await pacedEach(some, judge, run);
  }
  return findings;
}

/** Finds fault with an object that is not of its repository's hash. */
const judgeHash = ({ digest }: StoredObject, hash: string | undefined): Finding | undefined =>
  hash === undefined || algorithmOf(digest) === hash
    ? undefined
    : [
        'wrong-hash',
        `the repository holds only ${hash} objects, and this one stops "cfsctl gc" until you move it out of objects/`,
      ];

/**
 * Whether an object is damaged, and so may be removed. One that we merely may not read is not, and a directory may
 * hold what is not ours.
 */
const isCorrupt = ({ failure, type }: ExaminedObject, [kind]: Finding): boolean =>
  kind === 'wrong-digest' || failure === 'EIO' || (kind === 'not-regular' && type !== DIRECTORY);

/** Removes the corrupt objects if asked to, after a second look, and gives their paths. */
async function dealWithCorrupt(
  store: Folder,
  findings: Map<ExaminedObject, Finding>,
  { images, removeCorrupt }: StoreChecks,
  run: RunOptions,
): Promise<string[]> {
  const corrupt = [...findings]
    .filter(([object, finding]) => isCorrupt(object, finding))
    .map(([object]) => object);
  if (corrupt.length === 0) return [];
  if (!removeCorrupt) {
    const owner = foreignPlace(store) ?? (await foreignNames(store, corrupt, run));
    if (owner)
      run.onWarning?.(`${store.nameOf('')} ${owner.description}, so --remove-corrupt does not apply`);
    return [];
  }
  await refuseForeignNames(store, corrupt, run);
  const isImage = keptTest(new Set(), images);
  // An i/o error may pass, and that of a server says nothing of the object.
  const again = await examine(
    store,
    corrupt.filter(({ failure }) => failure !== 'EIO' || isLocal(store)),
    run,
  );
  return again
    .filter((object) => {
      const finding = judgeObject(object, object);
      return finding && isCorrupt(object, finding) && !isImage(object) && removeListed(store, object);
    })
    .map(({ path }) => path);
}

/** Checks every object against its name, and that those of the images and the repository are there. */
export async function checkStore(
  store: Folder,
  repository: RepositoryContents | undefined,
  checks: StoreChecks,
  run: RunOptions,
): Promise<VerifyStoreResult> {
  if (checks.removeCorrupt) refuseForeignPlace(store);
  const images = await readImageFiles([...checks.images, ...(repository?.images ?? [])], run);
  const inventory = await takeInventory(store, run);
  const listed = await examine(store, inventory.objects.concat(inventory.impostors), run);

  // gc may be at work beside us.
  const objects = await pacedFilter(listed, ({ failure }) => failure !== 'ENOENT', run);
  const findings = new Map<ExaminedObject, Finding>();
  const present = new Set<string>();
  const isGood = (object: ExaminedObject): boolean => {
    const finding =
      judgeObject(object, object, repository?.requiresVerity && !checks.enableVerity) ??
      judgeHash(object, repository?.hash);
    present.add(object.path);
    if (finding) findings.set(object, finding);
    return !finding;
  };
  const good = await pacedFilter(objects, isGood, run);
  const lacksVerity = ({ kernel, digest }: ExaminedObject): boolean => kernel?.digest !== digest;
  const lacking = await pacedFilter(good, lacksVerity, run);
  if (checks.enableVerity) {
    for (const [object, finding] of await turnVerityOn(store, lacking, run)) findings.set(object, finding);
  }
  const stillLacking = await pacedFilter(lacking, lacksVerity, run);
  const corrupt = await dealWithCorrupt(store, findings, checks, run);

  const faults = new Map<string, Fault>();
  const report = (path: string, [kind, message]: Finding): unknown =>
    faults.set(path, errorFault(kind, message, { object: show(path) }));
  await pacedEach(findings, ([{ path }, finding]) => report(path, finding), run);
  // A repository with no objects/ has only its own files.
  const strays = store.path === repository?.path ? [] : [...inventory.strays, ...inventory.temporaries];
  for (const { path } of repository ? strays : []) {
    if (/^[\da-f]{2}\//.test(path))
      report(path, [
        'wrong-hash',
        'its name is no digest, which stops "cfsctl gc" until you move it out of objects/',
      ]);
  }
  await pacedEach(
    allFiles(images),
    ({ object: path }) =>
      path && !present.has(path) && digestOfPath(path) && report(path, ['missing', 'the object is missing']),
    run,
  );
  for (const [path, image] of repository?.needed ?? []) {
    if (!present.has(path)) report(path, ['missing', 'the object is missing']);
    faults.get(path)?.affected.push({ image, paths: [] });
  }
  const tracing = traceFiles(images, ({ object }) => faults.get(object ?? '')?.affected);
  if (faults.size > 0) await paced(tracing, run);

  if (objects.length === 0 && strays.length > 0)
    run.onWarning?.(`nothing was checked: ${store.nameOf('')} holds files, but none is named like an object`);
  return {
    ok: faults.size + (repository?.faults.length ?? 0) === 0,
    objects: objects.length,
    good: good.length,
    withVerity: good.length - stillLacking.length,
    verityEnabled: lacking.length - stillLacking.length,
    faults: [...(repository?.faults ?? []), ...faults.values()],
    strays: strays.map(({ path }) => show(path)).sort(),
    removed: corrupt.map(show),
  };
}
