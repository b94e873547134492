// The repositories that ostree itself wrote, and what it said of each ref.
import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { verity } from './data.js';
import { PROJECT } from './workspace.js';

export const RECORDED = JSON.parse(readFileSync(`${PROJECT}/fixtures/ostree/expected.json`));

/** What it takes to unpack and read each mode. */
export const MODE_NEEDS = {
  archive: [],
  'bare-user-only': [],
  'bare-user': ['user xattrs', 'bsdtar'],
  bare: ['root', 'user xattrs'],
};

/** Unpacks a repository into a directory that is named after its mode, and gives its path. */
export async function unpack(w, mode) {
  const archive = `${PROJECT}/fixtures/ostree/${mode}.tar.gz`;
  // Without root, GNU tar 1.34 cannot give an xattr to a read-only file, and this repository has one.
  const tar = mode === 'bare-user' ? ['bsdtar'] : ['tar', '--xattrs-include=*'];
  await w.ok([...tar, '--xattrs', '--numeric-owner', '-xpzf', archive]);
  return w.path(mode);
}

export const KEYS = RECORDED.publicKeys;
export const PLAIN = RECORDED.repositories.archive['test/plain'];

/** What is recorded of an image. */
export const factsOf = (image) => ({
  digest: verity(image),
  size: image.length,
  sha256: hash('sha256', image),
});
