// Finds the commit that a user's text names: a ref, or a checksum, whole or short.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, ComposefsError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { parseCommit } from './objects.js';
import { BadObject, isChecksum, isRefName, OstreeRepository } from './repository.js';

const MOST_NAMED = 5;

const repositoryError = (message: string): ComposefsError => new ComposefsError('INVALID_ARCHIVE', message);

const someOf = (names: string[]): string =>
  names.slice(0, MOST_NAMED).map(showText).join(', ') + (names.length > MOST_NAMED ? ' and more' : '');

const namesIn = (folder: string): string[] => (orNothing(() => readdirSync(folder)) ?? []).sort();

function readRefIfThere(file: string): string | undefined {
  const stats = attempt('read', file, () => orNothing(() => statSync(file), ['ENOENT', 'ENOTDIR']));
  return stats && !stats.isDirectory() ? OstreeRepository.readRef(file) : undefined;
}

/** `top` has a folder for each remote, or for each collection. A name that does not say which is looked for in all. */
function refUnder(top: string, name: string, owners: 'remotes' | 'collections'): string | undefined {
  const exact = readRefIfThere(join(top, name.replace(':', '/')));
  if (exact !== undefined || name.includes(':')) return exact;
  const found = namesIn(top).flatMap((owner) => {
    const checksum = readRefIfThere(join(top, owner, name));
    return checksum === undefined ? [] : { fullName: showText(`${owner}:${name}`), checksum };
  });
  if (found.some(({ checksum }) => checksum !== found[0]!.checksum))
    throw repositoryError(
      `several ${owners} have this ref; write ${found.map(({ fullName }) => fullName).join(' or ')}`,
    );
  return found[0]?.checksum;
}

/** The refs that `ostree create-usb` writes, in `refs/mirrors`, come after all others. */
function commitOfRef({ chain }: OstreeRepository, name: string): string | undefined {
  let found: string | undefined;
  for (const { path } of chain) {
    if (!name.includes(':')) found ??= readRefIfThere(join(path, 'refs/heads', name));
    found ??= refUnder(join(path, 'refs/remotes'), name, 'remotes');
  }
  for (const { path } of chain) found ??= refUnder(join(path, 'refs/mirrors'), name, 'collections');
  return found;
}

function commitStartingWith({ chain }: OstreeRepository, start: string): string | undefined {
  const names = chain.flatMap(({ objects }) =>
    namesIn(objects)
      .filter((folder) => folder.startsWith(start.slice(0, 2)))
      .flatMap((folder) => namesIn(join(objects, folder)).map((file) => folder + file)),
  );
  const commits = [...new Set(names)]
    .filter((name) => name.startsWith(start) && /^[\da-f]{64}\.commit$/.test(name))
    .map((name) => name.slice(0, 64));
  if (commits.length > 1)
    throw repositoryError(`several commits start with ${start}; write one of ${someOf(commits.sort())}`);
  return commits[0];
}

function lookUp(repository: OstreeRepository, name: string): string {
  const mayBeShort = /^[\da-f]{1,63}$/.test(name);
  const checksum =
    (isRefName(name) ? commitOfRef(repository, name) : undefined) ??
    (mayBeShort ? commitStartingWith(repository, name) : undefined);
  if (checksum !== undefined) return checksum;
  // An alias whose ref is gone cannot be named.
  const known = [...repository.refs()].flatMap(([ref, file]) => (existsSync(file) ? [ref] : []));
  const fault =
    name === ''
      ? 'a ref is needed, as in ostree:REPO:REF'
      : `there is no such ref${mayBeShort ? ', and no commit starts so' : ''}`;
  throw new ComposefsError('NOT_FOUND', `${fault}; the repository has ${someOf(known) || 'none'}`);
}

/** The commit that `REF`, `REMOTE:REF`, `COLLECTION:REF` or a checksum names. Each `^` at the end goes to the parent. */
export function resolveRevision(repository: OstreeRepository, text: string): string {
  const name = text.replace(/(?<!\^)\^+$/, '');
  let checksum = isChecksum(name) ? name : lookUp(repository, name);
  for (let left = text.length - name.length; left > 0; left--) {
    const commit = repository.read(checksum, 'commit', parseCommit);
    if (commit instanceof BadObject) throw repositoryError(`${commit.name}: ${commit.message}`);
    if (commit.parent === undefined)
      throw new ComposefsError('NOT_FOUND', `the commit ${checksum} has no parent`);
    checksum = commit.parent;
  }
  return checksum;
}
