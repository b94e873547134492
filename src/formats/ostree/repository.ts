// An ostree repository on the disk: its mode, its refs, and its metadata objects. Nothing here changes one.
import { createHash } from 'node:crypto';
import { constants, existsSync, fstatSync, lstatSync, openSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { compareBytes } from '../../base/bytes.js';
import { describeErrno } from '../../base/errno.js';
import { attempt, ComposefsError, errnoOf, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { readAllSync, withDescriptor } from '../../system/streams/descriptors.js';
import { realPath } from '../../system/files/filesystem.js';
import { failure } from '../../system/files/folder.js';
import { Malformed } from './gvariant.js';
import { objectName, type ObjectType } from './objects.js';

/** ostree's own limit for a metadata object. */
const MAX_METADATA = 128 << 20;
const MAX_PARENTS = 16;

const MODES = ['archive', 'bare', 'bare-user', 'bare-user-only'] as const;
export type RepositoryMode = (typeof MODES)[number];

export const isChecksum = (text: string): boolean => /^[\da-f]{64}$/.test(text);
export const isRefName = (text: string): boolean =>
  text.split(/[/:]/).every((part) => /^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u.test(part));

/** An object that is absent, or is not what its name says. It is a result, since a check goes on past it. */
export class BadObject {
  constructor(
    /** Its path below `objects/`. */
    readonly name: string,
    readonly kind: 'missing' | 'unreadable' | 'not-regular' | 'malformed' | 'wrong-digest',
    readonly message: string,
  ) {}

  /** The fault of an object that could not be opened or read. */
  static ofErrno(name: string, errno: string): BadObject {
    if (errno === 'ENOENT') return new BadObject(name, 'missing', 'the object is missing');
    return errno === 'NOT_REGULAR'
      ? new BadObject(name, 'not-regular', 'the object is not a regular file')
      : new BadObject(name, 'unreadable', `the object cannot be read: ${describeErrno(errno)}`);
  }

  static malformed(name: string, fault: string): BadObject {
    return new BadObject(name, 'malformed', `the object is malformed: ${fault}`);
  }
}

/** A regular file's bytes, or undefined if there are more than `most`. It never waits for a pipe. */
export function readSmallFile(path: string, most: number): Buffer | undefined {
  return withDescriptor(
    openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY),
    (fd) => {
      const stats = fstatSync(fd);
      if (!stats.isFile()) throw failure('NOT_REGULAR');
      if (stats.size > most) return undefined;
      const data = Buffer.allocUnsafe(stats.size);
      return data.subarray(0, readAllSync(fd, data, 0));
    },
  );
}

/** The keys of the section `[core]`, in the syntax of GLib's key files. */
function coreSettings(text: string): Map<string, string> {
  const settings = new Map<string, string>();
  let section = '';
  for (const line of text.split('\n').map((one) => one.trim())) {
    const equals = line.indexOf('=');
    if (line.startsWith('[')) section = line;
    else if (section === '[core]' && equals > 0 && !line.startsWith('#'))
      settings.set(line.slice(0, equals).trim(), line.slice(equals + 1).trim());
  }
  return settings;
}

/** What keeps a config's settings from being read, if it is the way in which an editor saved it. */
function unreadableForm(text: string): string | undefined {
  if (!text.replaceAll('\0', '').includes('repo_version')) return undefined;
  if (text.includes('\0')) return 'looks like UTF-16 or UTF-32';
  return /\r[^\n]/.test(text) ? 'ends its lines with a carriage return alone' : undefined;
}

export class OstreeRepository {
  /** This repository, and then those that it takes missing refs and objects from. */
  readonly chain: readonly OstreeRepository[];
  readonly objects: string;

  private constructor(
    readonly path: string,
    readonly mode: RepositoryMode,
    /** The files of a bare repository then count as having no xattrs. */
    readonly ignoresXattrs: boolean,
    parent: OstreeRepository | undefined,
  ) {
    this.chain = [this, ...(parent?.chain ?? [])];
    this.objects = resolve(path, 'objects');
  }

  static open(given: string, depth = 0): OstreeRepository {
    // Joining paths would take the `..` after a symlink for the symlink's own parent.
    const path = given.split('/').includes('..') ? realPath(given) : given;
    const file = join(path, 'config');
    const refusal = (code: 'INVALID_ARCHIVE' | 'UNSUPPORTED', fault: string): ComposefsError =>
      new ComposefsError(code, `${showText(path)} ${fault}`, { file: path });
    attempt('read', path, () => statSync(path));
    const data = existsSync(file) ? attempt('read', file, () => readSmallFile(file, 1 << 20)) : undefined;
    const text = data?.toString().replace(/^\ufeff/, '') ?? '';
    const core = coreSettings(text);
    const version = core.get('repo_version');
    const form = version === undefined ? unreadableForm(text) : undefined;
    if (form)
      throw refusal(
        'INVALID_ARCHIVE',
        `has a config that ${form}; save it as UTF-8, with a line feed after each line`,
      );
    if (version === undefined || !existsSync(join(path, 'objects')))
      throw refusal(
        'INVALID_ARCHIVE',
        `is not ${existsSync(join(path, 'refs/heads')) ? 'a whole' : 'an'} ostree repository: it needs objects/, and a config with repo_version`,
      );
    if (version !== '1')
      throw refusal('UNSUPPORTED', `has the repository version ${showText(version)}, and only 1 is known`);
    const stated = core.get('mode') ?? 'bare';
    const mode = MODES.find((known) => known === (stated === 'archive-z2' ? 'archive' : stated));
    if (!mode)
      throw refusal(
        'UNSUPPORTED',
        `has the mode ${showText(stated)}; the modes that can be read are ${MODES.join(', ')}`,
      );
    const parent = core.get('parent');
    if (parent && depth === MAX_PARENTS)
      throw refusal('INVALID_ARCHIVE', 'has parent repositories that go in a circle');
    const ignoresXattrs = ['true', '1'].includes(core.get('disable-xattrs') ?? '');
    return new OstreeRepository(
      path,
      mode,
      ignoresXattrs,
      parent ? OstreeRepository.open(parent, depth + 1) : undefined,
    );
  }

  /** The type that content objects have here. */
  get fileType(): 'file' | 'filez' {
    return this.mode === 'archive' ? 'filez' : 'file';
  }

  /** Whether ostree has noted that some of the commit's objects may be absent. The mark `f` is for damage instead, which fsck found. */
  isPartial(commit: string): boolean {
    const mark = orNothing(() => readSmallFile(join(this.path, 'state', `${commit}.commitpartial`), 4096));
    return mark !== undefined && !mark.toString().startsWith('f');
  }

  /** Whether a parent repository has an object with that checksum. */
  isInParent(checksum: string): boolean {
    return this.chain
      .slice(1)
      .some(({ objects, fileType }) =>
        ([fileType, 'dirtree', 'dirmeta', 'commit'] as const).some((type) =>
          orNothing(() => lstatSync(`${objects}/${objectName(checksum, type)}`)),
        ),
      );
  }

  /** Reads a metadata object, checks its checksum, and parses it. A commitmeta has no checksum of its own. */
  read<T>(checksum: string, type: ObjectType, parse: (data: Buffer) => T): T | BadObject {
    const name = objectName(checksum, type);
    for (const { objects } of this.chain) {
      try {
        const data = readSmallFile(`${objects}/${name}`, MAX_METADATA);
        if (!data) throw new Malformed(`it is larger than the limit of ${MAX_METADATA >> 20} MiB`);
        const actual = type === 'commitmeta' ? checksum : createHash('sha256').update(data).digest('hex');
        return actual === checksum
          ? parse(data)
          : new BadObject(
              name,
              'wrong-digest',
              `the object is damaged: its bytes have the checksum ${actual}`,
            );
      } catch (error) {
        if (error instanceof Malformed) return BadObject.malformed(name, error.message);
        if (errnoOf(error) !== 'ENOENT') return BadObject.ofErrno(name, errnoOf(error));
      }
    }
    return BadObject.ofErrno(name, 'ENOENT');
  }

  /** The files of its own refs, by the names that ostree gives them. Like ostree, it passes over a file such as `.tmp`. */
  refs(): Map<string, string> {
    const refs = new Map<string, string>();
    for (const kind of ['heads', 'remotes', 'mirrors']) {
      const top = join(this.path, 'refs', kind);
      const entries = attempt('read', top, () =>
        orNothing(() => readdirSync(top, { recursive: true, withFileTypes: true }), ['ENOENT']),
      );
      for (const entry of entries?.filter((one) => !one.isDirectory()) ?? []) {
        const file = join(entry.parentPath, entry.name);
        const name = file.slice(top.length + 1);
        if (isRefName(name)) refs.set(kind === 'heads' ? name : name.replace('/', ':'), file);
      }
    }
    return new Map([...refs].sort(([a], [b]) => compareBytes(a, b)));
  }

  /** The checksum in a ref's file. */
  static readRef(file: string): string {
    const checksum =
      attempt('read', file, () => readSmallFile(file, 4096))
        ?.toString('latin1')
        .trimEnd() ?? '';
    if (isChecksum(checksum)) return checksum;
    throw new ComposefsError('INVALID_ARCHIVE', `${showText(file)} does not hold a commit's checksum`, {
      file,
    });
  }
}
