// Tells a repository of composefs-rs or of ostree from a plain store, by the files around it.
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { realPath } from '../../system/files/filesystem.js';

/** Whether `images` holds only `refs` and links to objects, as in composefs-rs. A user's own holds image files. */
function holdsOnlyLinks(images: string): boolean {
  const isLink = (name: string): boolean =>
    name === 'refs' || orNothing(() => readlinkSync(join(images, name)))?.startsWith('../objects/') === true;
  const names = orNothing(() => readdirSync(images)) ?? [];
  return names.length > 0 && names.every(isLink);
}

const signInLinks = (path: string): string | false =>
  (orNothing(() => statSync(join(path, 'streams')).isDirectory()) && 'streams/') ||
  (holdsOnlyLinks(join(path, 'images')) && 'images/');

/** What shows that a directory is a repository of composefs-rs. */
export const signOfRepository = (path: string): string | false =>
  (existsSync(join(path, 'meta.json')) && 'meta.json') || signInLinks(path);

/** Whether meta.json is that of composefs-rs. Another program's must not keep a store beside it from being used. */
const hasRepositoryMeta = (path: string): boolean =>
  orNothing(() => readFileSync(join(path, 'meta.json'), 'latin1'))?.includes('"fsverity-') === true;

const isRepository = (path: string): boolean => hasRepositoryMeta(path) || signInLinks(path) !== false;

/** Whether a directory is a repository. One with meta.json may lack `objects`, which is made when first needed. */
export const isRepositoryRoot = (path: string): boolean =>
  hasRepositoryMeta(path) || (signInLinks(path) !== false && existsSync(join(path, 'objects')));

/** The repository whose `objects` the store is. */
export function repositoryAround(store: string): string | undefined {
  return [resolve(store), realPath(store)]
    .filter((path) => basename(path) === 'objects')
    .map(dirname)
    .find(isRepository);
}

/** The repository that a directory is, or whose `objects` it is. */
export const repositoryAt = (path: string): string | undefined =>
  repositoryAround(path) ?? (isRepositoryRoot(path) ? path : undefined);

function isOstreeRepository(path: string): boolean {
  const config = join(path, 'config');
  const stats = orNothing(() => statSync(config));
  const has = (name: string): boolean => existsSync(join(path, name));
  if (!has('objects')) return false;
  // These tell it even if the config is lost. A repository of git has no `state`.
  if (has('refs/heads') && has('state')) return true;
  if (!stats?.isFile() || stats.size > 1 << 20) return false;
  return /^\s*repo_version\s*=/m.test(orNothing(() => readFileSync(config, 'latin1')) ?? '');
}

/** The ostree repository that a directory is, or whose `objects` it is. */
export function ostreeRepositoryAt(path: string): string | undefined {
  if (isOstreeRepository(realPath(path))) return path;
  return [resolve(path), realPath(path)]
    .filter((one) => basename(one) === 'objects')
    .map(dirname)
    .find(isOstreeRepository);
}

/** What ostree keeps in a repository. Other names, such as `tmp` and `extensions`, are open to other programs. */
const OSTREE_PARTS = new Set(['config', 'deltas', 'objects', 'refs', 'state', 'summary', 'summary.sig']);

function isInOstreePart(path: string): boolean {
  for (let at = path; at !== dirname(at); at = dirname(at))
    if (OSTREE_PARTS.has(basename(at)) && isOstreeRepository(dirname(at))) return true;
  return false;
}

export const ostreeRefusal = (path: string): ComposefsError =>
  new ComposefsError(
    'UNSUPPORTED',
    `${showText(path)} belongs to an ostree repository, so nothing was changed; leave it to ostree`,
    { file: path },
  );

/**
 * Refuses to write to a path that is an ostree repository, or a part of one. Our files do not belong there, and our
 * idea of what is unused would destroy it. A stream is no path, and passes.
 */
export function refuseOstreeRepository(path: string | object | undefined): void {
  if (typeof path !== 'string' || path === '-' || path === '') return;
  const real = realPath(path);
  if (isOstreeRepository(real) || [real, resolve(path)].some(isInOstreePart)) throw ostreeRefusal(path);
}
