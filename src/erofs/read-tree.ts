import type { Bytes } from '../base/bytes.js';
import { adoptOrphans, preferFirstNames } from '../tree/hardlinks.js';
import { Link, REGULAR, typeOf, type Directory, type Inode } from '../tree/inode.js';
import { parentMarks, WHITEOUT_MARKS } from './overlay-names.js';
import { hasMarks, InodeRestorer, makeWhiteout } from './overlay-undo.js';
import type { ImageReader, StoredInode } from './reader.js';
import { traverse, type StoredDirectory } from './traverse.js';

/** The tree as `composefs-info` shows it. */
export function listedTree(
  reader: ImageReader,
  directories: Iterable<StoredDirectory> = traverse(reader),
): Directory {
  const restorer = new InodeRestorer(reader);
  const inodes = new Map<StoredInode, Inode>();
  let root: Inode | undefined;
  let hasLinks = false;
  for (const directory of directories) {
    const parent = inodes.get(directory.inode) ?? (root = restorer.asListed(directory));
    for (const child of directory.children) {
      if (reader.isStub(child.inode)) continue;
      const known = inodes.get(child.inode);
      const inode = known ?? restorer.asListed(child);
      if (known) hasLinks = true;
      else inodes.set(child.inode, inode);
      parent.children!.set(child.entry.name, known ? new Link(inode) : inode);
    }
  }
  if (hasLinks) preferFirstNames(root as Directory);
  return root as Directory;
}

interface Name {
  parent: Inode;
  storedParent: StoredInode;
  name: Bytes;
}

/** An empty file with a whiteout's marks, and the names of it that could be its primary one. */
interface Marked {
  inode: Inode;
  stored: StoredInode;
  names: Name[];
}

/** A hardlinked whiteout marks only the parent of its primary name, so the marks tell which name that is. */
function restoreWhiteouts(candidates: Marked[], version: number, restorer: InodeRestorer): void {
  const marks = parentMarks(version);
  const explained = new Set<Inode>();
  for (const { inode, stored, names } of candidates.sort((a, b) => a.names.length - b.names.length)) {
    const possible = names.filter(({ storedParent }) => hasMarks(storedParent, marks));
    const primary = possible.find(({ parent }) => !explained.has(parent)) ?? possible[0];
    if (!primary) continue;
    for (const name of names)
      name.parent.children!.set(name.name, name === primary ? inode : new Link(inode));
    makeWhiteout(inode);
    restorer.unmark(inode, stored, WHITEOUT_MARKS);
    restorer.unmark(primary.parent, primary.storedParent, marks);
    explained.add(primary.parent);
  }
}

/** The tree that the image was built from, as far as the image keeps it: writing it gives the image again. */
export function builtTree(
  reader: ImageReader,
  directories: Iterable<StoredDirectory> = traverse(reader),
): Directory {
  const { formatVersion } = reader.superblock;
  if (formatVersion > 1) return listedTree(reader, directories);
  const restorer = new InodeRestorer(reader);
  const inodes = new Map<StoredInode, Inode>();
  const marked: Marked[] = [];
  let root: Inode | undefined;
  let nextIno = 1;
  let hasLinks = false;

  for (const directory of directories) {
    const parent = inodes.get(directory.inode) ?? (root = restorer.asBuilt(directory));
    for (const child of directory.children) {
      const { record } = child.inode;
      // Inodes are numbered as their primary names come up.
      const isPrimary = record.ino === nextIno;
      if (isPrimary) nextIno++;
      if (reader.isStub(child.inode)) continue;
      const known = inodes.get(child.inode);
      const inode = known ?? restorer.asBuilt(child);
      if (!known) inodes.set(child.inode, inode);
      const isLink = !isPrimary && !inode.children;
      hasLinks ||= isLink;
      parent.children!.set(child.entry.name, isLink ? new Link(inode) : inode);

      if (
        record.size === 0 &&
        typeOf(record) === REGULAR &&
        record.ino === nextIno - 1 &&
        hasMarks(child.inode, WHITEOUT_MARKS)
      ) {
        if (marked.at(-1)?.inode !== inode) marked.push({ inode, stored: child.inode, names: [] });
        marked.at(-1)!.names.push({ parent, storedParent: directory.inode, name: child.entry.name });
      }
    }
  }
  restoreWhiteouts(marked, formatVersion, restorer);
  if (hasLinks) adoptOrphans(root as Directory);
  return root as Directory;
}
