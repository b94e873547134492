// Works out what has changed in a file whose checksum is wrong. A checksum hides its input, so this tries likely
// earlier headers until one gives the right checksum with the file's present data.
import { createHash } from 'node:crypto';
import { errnoOf } from '../../base/errors.js';
import { quote } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { pause } from '../../system/process/pace.js';
import { TYPE_MASK, xattrValue, type Xattrs } from '../tree/metadata.js';
import { isSymlink, requestFor, type Content } from './contents.js';
import { readFile } from './file-data.js';
import { Malformed } from './gvariant.js';
import { checksummedStart, keyOfHeader, sortedXattrs, type Header } from './objects.js';

/** The most bytes that are hashed on guesses, for one file and in all. */
const BUDGET = { each: 256 << 20, all: 2 ** 31 };
/** What trying one header counts for, besides the file's data. */
const COST_OF_A_TRY = 8192;
/** How many of the headers of the intact files are tried, the commonest first. */
const USUAL_HEADERS = 200;
const LABEL = 'security.selinux';

/** The headers that a file may have had before it changed, the likeliest first. */
function* guesses(now: Header, usual: readonly Header[]): Generator<Header> {
  const { xattrs, mode, unseen = [] } = now;
  if (unseen.length > 0) yield { ...now, xattrs: sortedXattrs([...xattrs, ...unseen]) };
  for (const stray of xattrs) yield { ...now, xattrs: xattrs.filter((one) => one !== stray) };
  yield { ...now, xattrs: [] };
  const label = xattrs.filter(({ name }) => name === LABEL);
  yield { ...now, xattrs: [...xattrs.filter(({ name }) => name !== LABEL), ...label] };
  yield { ...now, uid: 0, gid: 0 };
  for (const bits of [0o644, 0o755, 0o600, 0o444]) yield { ...now, mode: (mode & TYPE_MASK) | bits };
  for (let bit = 1; bit <= 0o4000; bit <<= 1) yield { ...now, mode: mode ^ bit };
  for (const other of usual) {
    const likeMode = (mode & TYPE_MASK) | (other.mode & ~TYPE_MASK);
    yield { ...now, xattrs: other.xattrs };
    yield { ...now, uid: other.uid, gid: other.gid };
    yield { ...now, mode: likeMode };
    yield { ...other, mode: isSymlink(now) ? mode : likeMode, target: now.target };
    for (const lost of other.xattrs)
      yield { ...now, xattrs: sortedXattrs([...xattrs.filter(({ name }) => name !== lost.name), lost]) };
  }
}

function xattrChanges(before: Xattrs, { xattrs: now, unseen = [] }: Header): string[] {
  return [...new Set([...before, ...now].map(({ name }) => name))].flatMap((name) => {
    const [old, value] = [xattrValue(before, name), xattrValue(now, name)];
    if (old === value) return [];
    if (old === undefined) return `it has gained the xattr ${quote(name)}`;
    if (value === undefined && old === xattrValue(unseen, name))
      return `its xattr ${quote(name)} has an empty value, which ostree does not see in a bare repository`;
    if (value === undefined) return `it has lost the xattr ${quote(name)}, which was ${quote(old)}`;
    return `its xattr ${quote(name)} was ${quote(old)}, and is ${quote(value)}`;
  });
}

function describe(before: Header, now: Header): string {
  const [ownerOf, modeOf] = [
    ({ uid, gid }: Header): string => `${uid}:${gid}`,
    ({ mode }: Header): string => (mode & ~TYPE_MASK).toString(8).padStart(4, '0'),
  ];
  const changes = [
    ...(ownerOf(before) === ownerOf(now) ? [] : [`its owner was ${ownerOf(before)}, and is ${ownerOf(now)}`]),
    ...(before.mode === now.mode ? [] : [`its mode was ${modeOf(before)}, and is ${modeOf(now)}`]),
    ...xattrChanges(before.xattrs, now),
  ];
  return (
    changes.join('; ') || 'only the order of its xattrs differs, as ostree before 2024.10 could leave it'
  );
}

/** The end of a message, with the possible causes that no guessed header could show. */
function otherCauses({ header, repository }: Content): string {
  const label = xattrValue(header.xattrs, LABEL);
  const mayHide = repository.mode === 'bare' && !repository.ignoresXattrs && process.geteuid?.() !== 0;
  return (
    (label === undefined
      ? ''
      : `; or it was relabelled, and its label is now ${quote(label.replace(/\0$/, ''))}`) +
    (mayHide ? '; or it is intact and has a trusted.* xattr, which only root can see' : '')
  );
}

export class ChangeFinder {
  private readonly usual: Header[];
  private budget = BUDGET.all;

  /** `intact` are the repository's good files, whose headers show what is usual there. */
  constructor(
    intact: Iterable<Content>,
    private readonly run: RunOptions,
  ) {
    const counts = new Map<Header, number>();
    for (const { header } of intact) counts.set(header, (counts.get(header) ?? 0) + 1);
    const byKey = new Map<string, { header: Header; count: number }>();
    for (const [one, count] of counts) {
      const header = { ...one, target: '' } as Header;
      upsert(byKey, keyOfHeader(header), () => ({ header, count: 0 })).count += count;
    }
    const commonFirst = [...byKey.values()].sort((a, b) => b.count - a.count);
    this.usual = commonFirst.slice(0, USUAL_HEADERS).map(({ header }) => header);
  }

  /** What happened to the object that should have that checksum, as far as can be told. */
  async explain(checksum: string, content: Content): Promise<string> {
    const { header: now, size } = content;
    const affordable = Math.floor(Math.min(BUDGET.each, this.budget) / (size + COST_OF_A_TRY));
    const distinct = new Map<string, Header>();
    for (const guess of affordable > 0 ? guesses(now, this.usual) : [])
      if (distinct.set(keyOfHeader(guess), guess).size > affordable) break;
    const all = [...distinct.values()];
    const what = isSymlink(now) ? 'target' : 'data';
    if (all.length === 0) return `its ${what} or its metadata differs`;
    for (const some of [all.slice(0, 8), all.slice(8, affordable)]) {
      this.budget -= some.length * (size + COST_OF_A_TRY);
      const before = some[(await this.checksumsWith(some, checksum, content)).indexOf(checksum)];
      if (before) return describe(before, now);
    }
    return `probably its ${what} differs, since no likely owner, mode or xattr explains it${otherCauses(content)}`;
  }

  private async checksumsWith(headers: Header[], checksum: string, content: Content): Promise<string[]> {
    await pause(this.run);
    const hashes = headers.map((header) => createHash('sha256').update(checksummedStart(header)));
    const { path, header } = requestFor(checksum, content);
    const write = (chunk: Buffer): void => {
      checkAborted(this.run);
      for (const hash of hashes) hash.update(chunk);
    };
    try {
      if (headers.length > 0 && !isSymlink(content.header))
        await readFile(content.repository.objects, path, header, { start: () => undefined, write });
    } catch (error) {
      // It was read a moment ago. If it is gone now, there is just no explanation.
      if (error instanceof Malformed || errnoOf(error)) return [];
    }
    return hashes.map((hash) => hash.digest('hex'));
  }
}
