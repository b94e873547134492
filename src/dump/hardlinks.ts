import type { Bytes } from '../base/bytes.js';
import { quote } from '../base/escape.js';
import { isDirectory, Link, newInode, type Directory, type Inode } from '../tree/inode.js';
import { lookUp } from '../tree/walk.js';
import { dumpError, PAYLOAD } from './line.js';

interface Pending {
  line: number;
  parent: Directory;
  name: Bytes;
  target: Bytes;
}

const UNRESOLVED = newInode(0);

/** A dump's hardlinks, whose targets may come later, or be links themselves. */
export class PendingLinks {
  private readonly pending = new Map<Link, Pending>();

  add(link: Pending): void {
    const placeholder = new Link(UNRESOLVED);
    link.parent.children.set(link.name, placeholder);
    this.pending.set(placeholder, link);
  }

  resolve(root: Directory): void {
    for (const first of this.pending.keys()) {
      const chain = new Set<Link>();
      let found: Inode | Link = first;
      while (found instanceof Link && this.pending.has(found)) {
        const { line, target }: Pending = this.pending.get(found)!;
        if (chain.has(found))
          throw dumpError(line, PAYLOAD, `the hardlink to ${quote(target)} leads back to itself`);
        chain.add(found);
        const next = lookUp(root, target.split('/').filter(Boolean) as Bytes[]);
        if (!next || isDirectory(next))
          throw dumpError(
            line,
            PAYLOAD,
            `the hardlink's target ${quote(target)} is ${next ? 'a directory' : 'not in the dump'}`,
          );
        found = next;
      }
      const resolved = found instanceof Link ? found : new Link(found);
      for (const link of chain) {
        const { parent, name } = this.pending.get(link)!;
        parent.children.set(name, resolved);
        this.pending.delete(link);
      }
    }
  }
}
