// Recognises the stores of other programs, which look like ours.
// Our idea of what is unused or corrupt would destroy them.
import { closeSync, existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { breathe, type RunOptions } from '../../base/run.js';
import { readChunks } from '../../system/streams/descriptors.js';
import { realPath } from '../../system/files/filesystem.js';
import type { Folder } from '../../system/files/folder.js';
import { pacedEach } from '../../system/process/pace.js';
import type { StoredObject } from '../inventory.js';
import { refuseOstreeRepository, signOfRepository, repositoryAt } from '../repository/recognise.js';

const SAMPLES = 3;

/** The program that a store belongs to. */
interface ForeignOwner {
  /** The end of a sentence that starts with the store's name. */
  description: string;
  tool: string;
}

const LAYER: ForeignOwner = {
  description: 'is a layer of containers/storage, which names its objects by their plain SHA-256',
  tool: 'podman or buildah',
};

const GIT: ForeignOwner = { description: 'belongs to a git repository', tool: 'git' };

function ownerByPlace(path: string): ForeignOwner | undefined {
  const beside = (name: string): string => join(dirname(path), name);
  if (basename(path) === 'diff' && existsSync(beside('composefs-data'))) return LAYER;
  if (repositoryAt(path) === path) return ownerByPlace(join(path, 'objects'));
  if (basename(path) !== 'objects') return undefined;
  if (existsSync(beside('HEAD')) && existsSync(join(path, 'pack'))) return GIT;
  const sign = signOfRepository(dirname(path));
  return sign
    ? {
        description: `belongs to a composefs-rs repository, as ${sign} beside it shows`,
        tool: 'bootc or cfsctl',
      }
    : undefined;
}

/** Whose store it is, by what lies beside it. Undefined if nothing shows another owner. */
export const foreignPlace = ({ path }: Folder): ForeignOwner | undefined =>
  ownerByPlace(realPath(path)) ?? ownerByPlace(resolve(path));

/**
 * Recognises a layer of containers/storage wherever it is mounted or copied to: a few of the smallest objects are
 * tested for being named by their plain SHA-256.
 */
export async function foreignNames(
  store: Folder,
  objects: readonly StoredObject[],
  run: RunOptions,
): Promise<ForeignOwner | undefined> {
  let smallest: StoredObject[] = [];
  const consider = (object: StoredObject): void => {
    if (
      object.digest.length === 64 &&
      object.size > 0 &&
      object.size < (smallest[SAMPLES - 1]?.size ?? Infinity)
    )
      smallest = [...smallest, object].sort((a, b) => a.size - b.size).slice(0, SAMPLES);
  };
  await pacedEach(objects, consider, run);
  for (const { path, size, digest } of smallest) {
    const hash = (await import('node:crypto')).createHash('sha256');
    const fd = orNothing(() => store.openRegular(path, true));
    if (fd === undefined) continue;
    try {
      const chunks = readChunks(fd, size);
      for (
        let chunk;
        (chunk = orNothing(() => chunks.next().value as Buffer | undefined));
        await breathe(run)
      )
        hash.update(chunk);
    } finally {
      closeSync(fd);
    }
    if (hash.digest('hex') === digest) return LAYER;
  }
  return undefined;
}

function refuse(store: Folder, owner: ForeignOwner | undefined): void {
  if (owner === undefined) return;
  const { description, tool } = owner;
  const file = store.nameOf('');
  throw new ComposefsError(
    'UNSUPPORTED',
    `${file} ${description}, so nothing was removed; leave it to ${tool}`,
    { file },
  );
}

export function refuseForeignPlace(store: Folder): void {
  refuseOstreeRepository(store.path);
  refuse(store, foreignPlace(store));
}

export const refuseForeignNames = async (...args: Parameters<typeof foreignNames>): Promise<void> =>
  refuse(args[0], await foreignNames(...args));
