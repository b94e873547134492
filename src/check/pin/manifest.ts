// Makes and reads a pin's manifest, the dump of the pinned tree from which a mismatch is explained.
import { closing } from '../../base/closing.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { layOut, type PlannedImage } from '../../build/pipeline/lay-out.js';
import type { Reading } from '../../build/sources/reading.js';
import { readDump } from '../../build/sources/stream/source.js';
import { dumpChunks } from '../../formats/dump/printer.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { blake3 } from '../../system/blake3.js';
import { pacedItems } from '../../system/process/pace.js';
import { ByteStream } from '../../system/streams/byte-stream.js';
import { treeWithOwnModes } from '../review.js';
import type { Pin } from './file.js';
import { privateTextsIn, withTextsHidden } from './hidden.js';
import { besidePin } from './paths.js';

export interface PinManifest {
  /** `none`: the pin has no manifest. */
  state: 'intact' | 'edited' | 'missing' | 'none';
  /** From the working directory. Empty if the pin has none. */
  path: string;
  /** Its bytes, if it is intact. */
  chunks?: Buffer[];
  /** What is wrong, if the manifest is edited or missing. */
  message?: string;
  /** The tree that the manifest lists, or undefined if it cannot be read. */
  tree: () => Promise<SortedTree | undefined>;
}

export interface MadeManifest {
  data: Buffer;
  /** The paths of the files whose text it has, or would have, though others may not read them. */
  privateFiles: string[];
}

/** The dump of an image's tree. Released pins of format 2 images list it as format 1 keeps it. */
export async function manifestOf(
  planned: PlannedImage,
  reading: Reading,
  hidesPrivate = false,
): Promise<MadeManifest> {
  const { run } = reading.request;
  const stored = await planned.storedTree();
  const tree =
    planned.formatVersion > 1
      ? await (await layOut(stored, { minVersion: 1 }, { signal: run.signal })).storedTree()
      : stored;
  const rows = privateTextsIn({ tree, withOwnModes: await treeWithOwnModes(planned, reading) });
  const chunks = [];
  for await (const chunk of pacedItems(
    dumpChunks(hidesPrivate ? withTextsHidden(tree, rows, planned.hash) : tree),
    run,
  ))
    chunks.push(chunk);
  return { data: Buffer.concat(chunks), privateFiles: rows.map((row) => show(tree.table.path(row))).sort() };
}

/** Reads the manifest. It is intact if it holds the pinned tree, whatever git or an editor did to its line ends. */
export async function openManifest(pinFile: string, pin: Pin, run: RunOptions): Promise<PinManifest> {
  const nothing = (): Promise<undefined> => Promise.resolve(undefined);
  if (!pin.manifest) return { state: 'none', path: '', tree: nothing };
  const file = besidePin(pinFile, pin.manifest.path);
  const version = Math.min(pin.formatVersion, 1);
  const { signal } = run;
  const chunks: Buffer[] = [];
  let parsing: Promise<SortedTree> | undefined;
  const parse = async (): Promise<SortedTree> => {
    const parsed = await withinFile(file, () =>
      readDump(ByteStream.from(chunks), { image: {}, run: { signal } }),
    );
    return (await layOut(parsed, { minVersion: version, maxVersion: version }, { signal })).storedTree();
  };
  const tree = (): Promise<SortedTree> => (parsing ??= parse());

  try {
    await closing(await ByteStream.open(file, run), async (stream) => {
      for await (const chunk of stream.chunks()) chunks.push(chunk);
    });
    const { blake3: pinned } = pin.manifest;
    const isPinned = async (data: Iterable<Buffer>): Promise<boolean> => (await blake3(data, run)) === pinned;
    if ((await isPinned(chunks)) || (await isPinned(dumpChunks(await tree()))))
      return { state: 'intact', path: file, tree, chunks };
    return {
      state: 'edited',
      path: file,
      message: `the manifest ${showText(file)} is not the one that was pinned: its BLAKE3 differs`,
      tree,
    };
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    if (error.details.errno === 'ENOENT')
      return {
        state: 'missing',
        path: file,
        message: `the manifest ${showText(file)} is missing`,
        tree: nothing,
      };
    if (error.code !== 'INVALID_DUMP') throw error;
    return {
      state: 'edited',
      path: file,
      message: `the manifest is damaged: ${error.message}`,
      tree: nothing,
    };
  }
}
