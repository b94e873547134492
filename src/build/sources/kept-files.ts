// Keeps the data of the few files that a profile reads, such as an SELinux policy, as an archive's data passes by.
import type { Pool } from '../../base/pool.js';
import type { Table } from '../../formats/tree/table.js';

const MAX_KEPT = 2 ** 30;
const MAX_KEPT_FOR_LATER = 16 << 20;
const MAX_TEXT = 64 << 20;
const SNIFFED = 1024;

const TEXTS =
  /(^|\/)(etc\/selinux\/(config|[^/]+\/contexts\/files\/file_contexts(\.(local|homedirs|subs|subs_dist))?)|boot\/loader\/entries\/[^/]+\.conf)$/;
const UKIS = /(^|\/)boot\/EFI\/Linux\/.*\.efi$/s;
/** In an image from ostree, the policy's files are hardlinks to these. */
const OSTREE_OBJECTS = /ostree\/repo\/objects\//;
const LIKE_POLICY = /SELINUX|:object_r:|^\/[\w/.-]+[ \t]+\/[\w/.-]+$|[Aa]lias/m;

/** Which files to keep. By default it is those that may be part of a policy or a boot entry. */
interface Wanted {
  ukis?: boolean;
  /** They may be wanted only by a later job, so keep few, and none on a guess from its content. */
  isByNameOnly?: boolean;
  /** Keep just the files of these sizes, which an earlier reading passed over. */
  sizes?: ReadonlySet<number>;
}

export class KeptFiles {
  /** By digest. */
  readonly files = new Map<string, Buffer>();
  private readonly coming = new Map<number, { parts: Buffer[]; isNamed: boolean }>();
  private readonly named = new Map<string, Buffer>();
  private lastRow = -1;

  /** `held` counts the bytes of all that share one limit. */
  constructor(
    private readonly wanted: Wanted,
    private readonly held = { bytes: 0 },
  ) {}

  /** The same wish for another archive that is read at the same time. */
  another(): KeptFiles {
    return new KeptFiles(this.wanted, this.held);
  }

  takeFrom(other: KeptFiles): void {
    for (const [digest, data] of other.files) this.files.set(digest, data);
  }

  /** Those whose paths say that they are part of a policy or a boot entry, by digest. */
  knownByName(): ReadonlyMap<string, Buffer> {
    return this.named;
  }

  /** Sees each part of each external file, and keeps those of the wanted ones. */
  offer(row: number, path: Pool, size: number, part: () => Buffer): void {
    const isFirst = row !== this.lastRow;
    this.lastRow = row;
    const limit = this.wanted.isByNameOnly ? MAX_KEPT_FOR_LATER : MAX_KEPT;
    if (isFirst && this.held.bytes + size <= limit && this.wants(path, size, part)) {
      this.held.bytes += size;
      this.coming.set(row, { parts: [], isNamed: TEXTS.test(path.text(0, path.size)) });
    }
    this.coming.get(row)?.parts.push(Buffer.from(part()));
  }

  /** Whether a source that can read any file at will should add this one to `files`. If so, it counts as added. */
  reserve(path: string, digest: string, size: number): boolean {
    const isWanted =
      !this.files.has(digest) && this.held.bytes + size <= MAX_KEPT && this.wantsByName(path, size);
    if (isWanted) this.held.bytes += size;
    return isWanted;
  }

  /** Files the kept data under its digests, once the rows have those. */
  settle(table: Table): void {
    for (const [row, { parts, isNamed }] of this.coming) {
      const data = Buffer.concat(parts);
      this.files.set(table.digest(row)!, data);
      if (isNamed) this.named.set(table.digest(row)!, data);
    }
    this.coming.clear();
  }

  private wantsByName(path: string, size: number): boolean {
    const { ukis, sizes } = this.wanted;
    if (sizes) return sizes.has(size);
    return (ukis === true && UKIS.test(path)) || (size <= MAX_TEXT && TEXTS.test(path));
  }

  private wants(path: Pool, size: number, part: () => Buffer): boolean {
    const { sizes, isByNameOnly } = this.wanted;
    const text = sizes ? '' : path.text(0, path.size);
    if (!OSTREE_OBJECTS.test(text)) return this.wantsByName(text, size);
    const mayGuess = !isByNameOnly && size < 1 << 21 && this.held.bytes < MAX_TEXT;
    return mayGuess && LIKE_POLICY.test(part().toString('latin1', 0, SNIFFED));
  }
}
