// What a repository's `images/` and `streams/` name, and what a stream refers to.
import { fstatSync, openSync, readdirSync, realpathSync } from 'node:fs';
import { join, relative } from 'node:path';
import { ALGORITHMS, HASHES } from '../../base/algorithms.js';
import { attempt, orNothing } from '../../base/errors.js';
import { digestOfPath, objectPath } from '../../formats/tree/object-name.js';
import { readAllSync, withDescriptor } from '../../system/streams/descriptors.js';

export interface Link {
  /** The link's path, relative to the repository. */
  name: string;
  /** The path in `objects/`. Undefined unless the entry is a link that leads there. */
  object: string | undefined;
}

/** The entries of `images` or `streams`, with those under its `refs`. */
export function linksIn(repository: string, directory: string): Link[] {
  const path = join(repository, directory);
  const entries =
    attempt('read', path, () => orNothing(() => readdirSync(path, { withFileTypes: true }), ['ENOENT'])) ??
    [];
  const objects = orNothing(() => realpathSync(join(repository, 'objects'))) ?? '';
  return entries.flatMap((entry) => {
    const name = `${directory}/${entry.name}`;
    if (entry.isDirectory() && name.includes('/refs')) return linksIn(repository, name);
    const target = entry.isSymbolicLink()
      ? orNothing(() => relative(objects, realpathSync(join(repository, name))))
      : undefined;
    return { name, object: target !== undefined && digestOfPath(target) ? target : undefined };
  });
}

const MAGIC = 'SplitStream';
const [HEADER_SIZE, INFO_SIZE, RANGE] = [32, 80, 16];
const MAX_PART = 2 ** 28;

/** What a stream refers to, as paths in `objects/`. */
export interface StreamReferences {
  streams: string[];
  objects: string[];
}

/** A stream's references, or what is wrong with it. Its body and names are compressed, and are not looked into. */
export function parseStream(
  size: number,
  read: (start: number, length: number) => Buffer,
): StreamReferences | string {
  const header = size < HEADER_SIZE ? Buffer.alloc(HEADER_SIZE) : read(0, HEADER_SIZE);
  // An old stream has the range of its info first.
  const isOld = header.toString('latin1', 18, 18 + MAGIC.length) === MAGIC;
  if (!isOld && header.toString('latin1', 0, MAGIC.length) !== MAGIC) return 'it is not a stream';
  const hash = HASHES.find((name) => ALGORITHMS[name].number === header[isOld ? 30 : 14]);
  if (!hash) return 'its hash is not known';
  const rangeAt = (data: Buffer, at: number): [start: number, length: number] | undefined => {
    const [start, end] = [Number(data.readBigUInt64LE(at)), Number(data.readBigUInt64LE(at + 8))];
    return start <= end && end <= size ? [start, end - start] : undefined;
  };
  const place = rangeAt(header, isOld ? 0 : RANGE);
  if (!place || place[1] < INFO_SIZE) return 'its header is damaged';
  const info = read(place[0], INFO_SIZE);
  const ranges = [0, 1, 2, 3].map((index) => rangeAt(info, index * RANGE));
  const step = ALGORITHMS[hash].size;
  if (ranges.some((range, index) => !range || (index < 2 && (range[1] % step !== 0 || range[1] > MAX_PART))))
    return 'its table of parts is damaged';
  const [streams, objects] = ranges.slice(0, 2).map((range) => {
    const data = read(...range!);
    return Array.from({ length: data.length / step }, (_, index) =>
      objectPath(data.toString('hex', index * step, (index + 1) * step)),
    );
  });
  return { streams: streams!, objects: objects! };
}

/** The references of the stream in a file, or what is wrong with it. */
export function readStream(file: string): StreamReferences | string {
  return attempt('read', file, () => {
    return withDescriptor(openSync(file, 'r'), (fd) => {
      return parseStream(fstatSync(fd).size, (start, length) => {
        const data = Buffer.alloc(length);
        readAllSync(fd, data, start);
        return data;
      });
    });
  });
}
