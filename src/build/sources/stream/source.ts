// A file, a pipe or bytes in memory as a source. What they hold, a dump, an archive or an image, is told by their content.
import { BLOCK } from '../../../base/algorithms.js';
import { ComposefsError, invalidOption, withinFile } from '../../../base/errors.js';
import { meter } from '../../../base/run.js';
import { parseHeader, startsLikeCpio } from '../../../formats/cpio/header.js';
import { DumpParser } from '../../../formats/dump/parser.js';
import { openImage } from '../../../formats/erofs/read/image.js';
import { readAsBuilt } from '../../../formats/erofs/read/reader.js';
import { isComposefs } from '../../../formats/erofs/read/superblock.js';
import { openInput, withStream, type ByteStream } from '../../../system/streams/byte-stream.js';
import type { Compression } from '../../../system/compression/formats.js';
import { leadingZeros } from '../../../system/compression/walk.js';
import type { GivenBytes } from '../../../system/streams/given-streams.js';
import { paced, pause } from '../../../system/process/pace.js';
import { looksLikeTar, startsWithHeader, TAR_BLOCK } from '../../../formats/tar/header.js';
import { expansionFault } from '../../../formats/tree/limits.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { withDecompressed } from '../../../formats/input/decompress.js';
import { FOREIGN_HEAD, refuseForeignFormat } from '../../../formats/input/foreign-formats.js';
import { readImageStream } from '../../../formats/input/image-file.js';
import { contentOfFiles, warnIfSavedImage } from '../plain-files.js';
import type { ReadRequest, Source, SourceContent, SourceTraits } from '../source.js';
import { isLikeComposefsRs } from '../../../formats/options/image-options.js';

const DUMP: SourceTraits = { kind: 'dump', noun: 'a dump', hasData: false };
const IMAGE: SourceTraits = { kind: 'image', noun: 'an image', hasData: false, isImage: true };
const TAR: SourceTraits = {
  kind: 'tar',
  noun: 'a tar archive',
  hasData: true,
  dropsHardlinks: true,
  isForeign: true,
};

const CPIO: SourceTraits = { kind: 'cpio', noun: 'a cpio archive', hasData: true, dropsHardlinks: true };

/** Where the plain bytes come from. */
interface Origin {
  name: string;
  path: string | undefined;
  compression: Compression | undefined;
}

type Reader = (plain: ByteStream, request: ReadRequest, origin: Origin) => Promise<SourceContent>;

export async function readDump(
  stream: ByteStream,
  { image, run, strictDump }: Pick<ReadRequest, 'image' | 'run' | 'strictDump'>,
): Promise<SortedTree> {
  const parser = new DumpParser(strictDump, stream.size, isLikeComposefsRs(image));
  for await (const chunk of stream.passingChunks()) {
    parser.push(chunk);
    const fault = stream.isUnpacked && expansionFault(stream.position, parser.entries);
    if (fault) throw new ComposefsError('INVALID_DUMP', fault);
    await pause(run);
  }
  return paced(parser.finish(), run);
}

const asDump: Reader = async (plain, request) => {
  const tree = await readDump(plain, request);
  return { traits: DUMP, tree: () => Promise.resolve(tree) };
};

const asImage: Reader = async (plain, { run }, { name, compression }) => {
  const image = openImage(await readImageStream(plain));
  let tree: Promise<SortedTree> | undefined;
  return {
    traits: IMAGE,
    image,
    isCompressed: compression !== undefined,
    tree: () => (tree ??= withinFile(name, () => paced(readAsBuilt(image), run))),
  };
};

const asTar: Reader = async (plain, request) => {
  const tree = await (await import('../archive/tree-builder.js')).readTar(plain, request);
  warnIfSavedImage(tree, false, request);
  return contentOfFiles(TAR, tree, request);
};

const asCpio: Reader = async (plain, request) =>
  contentOfFiles(CPIO, await (await import('../archive/cpio-tree.js')).readCpio(plain, request), request);

const byContent: Reader = async (plain, request, origin) => {
  const head = await plain.peek(BLOCK);
  if (isComposefs(head)) return asImage(plain, request, origin);
  // A cpio archive may hold a tar, whose magic then lies anywhere.
  const isCpio = parseHeader(head) !== undefined && !startsWithHeader(head);
  if (!isCpio && looksLikeTar(head)) return asTar(plain, request, origin);
  const longHead = head.includes(0) ? await plain.peek(FOREIGN_HEAD) : head;
  if (startsLikeCpio(longHead)) return asCpio(plain, request, origin);
  refuseForeignFormat(longHead, origin.path, origin.compression);
  if (head.length >= TAR_BLOCK && leadingZeros(head) === head.length) return asTar(plain, request, origin);
  if (/^\W*"pinVersion"/.test(head.toString('latin1')))
    throw invalidOption('it is a pin, not a source; name it with --pin');
  try {
    return await asDump(plain, request, origin);
  } catch (error) {
    const startsLikeDump = /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\//.test(head.toString('latin1'));
    if (startsLikeDump || !(error instanceof ComposefsError) || error.code !== 'INVALID_DUMP') throw error;
    throw new ComposefsError(
      error.code,
      `it is not an image, a tar archive or a valid dump: ${error.message}`,
      error.details,
    );
  }
};

function sourceOf(input: string | GivenBytes, reader: Reader): Source {
  const path = typeof input === 'string' ? input : undefined;
  const name = path === undefined ? 'the data' : path === '-' ? 'standard input' : path;
  const read = async (request: ReadRequest): Promise<SourceContent> => {
    const { run } = request;
    const stream = await openInput(input, run);
    stream.observed(meter(run, 'read', 'bytes', stream.size));
    return withStream(stream, () =>
      withDecompressed(stream, run, (plain, compression) =>
        reader(plain, request, { name, path, compression }),
      ),
    );
  };
  return {
    name,
    text: path,
    path,
    isReadOnce: typeof input === 'string' ? input === '-' : Symbol.asyncIterator in input,
    read: (request) => withinFile(name, () => read(request)),
  };
}

export const streamSource = (input: string | GivenBytes): Source => sourceOf(input, byContent);

/** A source that is read as a dump whatever it holds, as `mkcomposefs --from-file` reads it. */
export const dumpSource = (path: string): Source => sourceOf(path, asDump);
