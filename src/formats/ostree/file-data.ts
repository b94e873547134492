// Reads a file's data in chunks: as it is, or out of the `.filez` of an archive repository.
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { pipeline } from 'node:stream';
import { createInflateRaw, inflateRawSync } from 'node:zlib';
import { toBytes } from '../../base/bytes.js';
import { errnoOf } from '../../base/errors.js';
import { failure, Folder } from '../../system/files/folder.js';
import { bufferForReads, readAllSync, readChunks } from '../../system/streams/descriptors.js';
import { SYMLINK, TYPE_MASK } from '../tree/metadata.js';
import { Malformed } from './gvariant.js';
import { parseArchiveHeader, type Header } from './objects.js';

const { O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = constants;
const CHUNK = 512 << 10;
/** Up to this size a `.filez` is unpacked in one call, which is far quicker than a stream. */
const AT_ONCE = 4 << 20;

let buffer: Buffer | undefined;

/** Takes a file: first its header and its size, and then its data. A chunk is valid only during the call. */
export interface FileSink {
  start(header: Header, size: number): void;
  write(chunk: Buffer): void;
}

function open(root: string, path: string): number {
  try {
    return openSync(`${root}/${path}`, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
  } catch (error) {
    if (errnoOf(error) !== 'ENAMETOOLONG') throw errnoOf(error) === 'ELOOP' ? failure('NOT_REGULAR') : error;
    const folder = Folder.openToSearch(root);
    try {
      return folder.openRegular(toBytes(path));
    } finally {
      folder.close();
    }
  }
}

function readPlain(fd: number, size: number, sink: FileSink): void {
  buffer ??= bufferForReads(CHUNK);
  for (let at = 0; at < size; at += CHUNK) {
    const chunk = buffer.subarray(0, Math.min(CHUNK, size - at));
    if (readAllSync(fd, chunk, at) < chunk.length) throw failure('CHANGED');
    sink.write(chunk);
  }
}

const wrongLength = (length: number | 'more', size: number): Malformed =>
  new Malformed(
    `its data unpacks to ${length === 'more' ? 'more than' : `${length} bytes, and not`} the ${size} bytes that it states`,
  );

/** Errors of zlib become `Malformed`. Any other is given back as it is. */
function ofInflating(error: unknown, size: number): unknown {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'ERR_BUFFER_TOO_LARGE') return wrongLength('more', size);
  return code?.startsWith('Z_') ? new Malformed(`its data is not a whole deflate stream: ${message}`) : error;
}

async function inflateInChunks(fd: number, start: number, size: number, sink: FileSink): Promise<void> {
  const inflater = createInflateRaw({ chunkSize: CHUNK });
  let length = 0;
  try {
    const plain = pipeline(readChunks(fd, Infinity, start), inflater, () => undefined);
    for await (const chunk of plain as AsyncIterable<Buffer>) {
      if ((length += chunk.length) > size) throw wrongLength('more', size);
      sink.write(chunk);
    }
  } catch (error) {
    throw ofInflating(error, size);
  }
  if (length !== size) throw wrongLength(length, size);
}

function readArchived(fd: number, fileSize: number, sink: FileSink): Promise<void> | void {
  const room = fileSize <= CHUNK ? (buffer ??= bufferForReads(CHUNK)) : bufferForReads(AT_ONCE);
  const head = room.subarray(0, fileSize);
  const data = head.subarray(0, readAllSync(fd, head, 0));
  const start = data.length < 8 ? Infinity : 8 + data.readUInt32BE(0);
  if (start > data.length) throw new Malformed('its header is cut short, or too long');
  const { size, ...header } = parseArchiveHeader(data.subarray(8, start));
  sink.start(header, size);
  if ((header.mode & TYPE_MASK) === SYMLINK) return;
  if (size > AT_ONCE || fileSize > data.length) return inflateInChunks(fd, start, size, sink);
  let plain: Buffer;
  try {
    plain = inflateRawSync(data.subarray(start), {
      maxOutputLength: Math.max(1, size),
      chunkSize: size + 64,
    });
  } catch (error) {
    throw ofInflating(error, size);
  }
  if (plain.length !== size) throw wrongLength(plain.length, size);
  sink.write(plain);
}

/**
 * Hands a file to `sink`. With no `header`, the file is a `.filez`. Throws `Malformed`, or the error of a system call.
 */
export async function readFile(
  root: string,
  path: string,
  header: Header | undefined,
  sink: FileSink,
): Promise<void> {
  const fd = open(root, path);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile()) throw failure('NOT_REGULAR');
    if (!header) return await readArchived(fd, stats.size, sink);
    sink.start(header, stats.size);
    readPlain(fd, stats.size, sink);
  } finally {
    closeSync(fd);
  }
}
