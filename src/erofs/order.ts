import { asBytes, type Bytes } from '../base/bytes.js';
import { isDirectory, Link, type Directory, type Inode } from '../tree/inode.js';

/** A directory's entries as the image has them. */
export interface Listing {
  names: Bytes[];
  inos: number[];
  subdirectories: number;
}

/** A tree's inodes by their numbers. */
export interface Order {
  inodes: Inode[];
  /** The directory of each inode's primary name. */
  parents: number[];
  listings: Map<number, Listing>;
}

const [DOT, DOT_DOT] = [asBytes('.'), asBytes('..')];

/** Numbers inodes breadth first, at their primary names. `.` and `..` sort among the other names. */
export function numberInodes(root: Directory): Order {
  const order: Order = { inodes: [root], parents: [0], listings: new Map() };
  const { inodes, parents } = order;
  const links: { listing: Listing; index: number; inode: Inode }[] = [];

  for (let ino = 0; ino < inodes.length; ino++) {
    const { children } = inodes[ino]!;
    if (!children) continue;
    const listing: Listing = {
      names: [DOT, DOT_DOT, ...children.keys()].sort(),
      inos: [],
      subdirectories: 0,
    };
    for (const name of listing.names) {
      const child = children.get(name);
      if (child === undefined) listing.inos.push(name === DOT ? ino : parents[ino]!);
      else if (child instanceof Link)
        links.push({ listing, index: listing.inos.push(0) - 1, inode: child.inode });
      else {
        listing.inos.push(inodes.push(child) - 1);
        parents.push(ino);
        if (isDirectory(child)) listing.subdirectories++;
      }
    }
    order.listings.set(ino, listing);
  }

  const linked = new Map(links.map(({ inode }) => [inode, 0]));
  if (links.length > 0) inodes.forEach((inode, ino) => linked.has(inode) && linked.set(inode, ino));
  for (const { listing, index, inode } of links) listing.inos[index] = linked.get(inode)!;
  return order;
}
