// Reads a source for a `Tree`, which keeps only digests, and arranges for the files' data to reach a store.
import { BytesIndex } from '../../base/bytes-index.js';
import { closing } from '../../base/closing.js';
import { invalidOption } from '../../base/errors.js';
import { withoutWarnings, type RunOptions } from '../../base/run.js';
import { profileOf } from '../../formats/options/profiles.js';
import { changesData } from '../../formats/options/rules.js';
import { hashesIn } from '../../formats/tree/hashes.js';
import { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { EditableTree } from '../../formats/tree/tree.js';
import { StoreWriter } from '../../store/write/writer.js';
import { isPipePath } from '../../system/files/filesystem.js';
import { pacedEach } from '../../system/process/pace.js';
import { lastingSource } from '../source-table.js';
import { GUESS_NOTHING } from '../sources/kept-files.js';
import type { SecondReading } from '../sources/memory/reader.js';
import type { Reading } from '../sources/reading.js';
import type { Source } from '../sources/source.js';
import type { PlannedImage } from './lay-out.js';
import { planReading } from './plan.js';
import { withReading, type PlanRequest } from './read.js';
import { shape } from './shape.js';

/** Notes the digests of a source's files, so that a build can tell which objects it must find. */
async function indexOfDigests({ table }: SortedTree, run: RunOptions): Promise<BytesIndex> {
  const digests = new BytesIndex();
  const note = (row: number): number =>
    digests.intern(table.pool.view, table.digestAt[row]!, table.digestLength[row]!);
  await pacedEach(table.externalFiles(), note, run);
  return digests;
}

const passesOnce = (): Error => invalidOption('the data of a stream passes by once, so name a store for it');

/** Reads a source of a `Tree` again, for a store or for the files that `kept` awaits. */
function readAgain(source: Source, { image, run }: PlanRequest, later: SecondReading): Promise<void> {
  const { writer, kept } = later;
  const request = { image, run: { ...withoutWarnings(run), ...later.run }, writer, mayDropFiles: true };
  return withReading(source, { ...request, wish: kept && GUESS_NOTHING }, async (reading) => {
    const { content, data } = reading;
    const { table } = changesData(image) ? await shape(reading, image) : await content.tree();
    if (!kept) return;
    const files = table
      .externalFiles()
      .filter((row) => kept.awaited.has(table.digest(row)!))
      .map((row) => new Row(table, row));
    await data.gather(files);
    for (const file of files) {
      const copy = kept.offer({ path: file.path, size: file.size, head: Buffer.alloc(0) });
      if (copy) await pacedEach(data.chunksOf(file), (chunk) => copy.write(chunk), later.run);
      copy?.finish(file.digest!);
    }
  });
}

/** With `store`, the data goes there now. Without it, a build with a store reads the source again. */
export async function readInto(
  tree: EditableTree,
  source: Source,
  given: PlanRequest,
  store: string | undefined,
): Promise<PlannedImage> {
  const { run } = given;
  const image = { ...given.image, hash: given.image.hash ?? tree.hash ?? source.hash };
  if (tree.hash && image.hash !== tree.hash)
    throw invalidOption(`the tree has ${tree.hash} digests, so what is added to it cannot have others`);
  // Such a name covers the file's metadata, so a later change to the tree would make it wrong.
  if (profileOf(image).namesObjects)
    throw invalidOption(
      `a tree can still change, so give the profile ${image.profile} to the function that builds or digests it`,
    );
  const writer = store === undefined ? undefined : new StoreWriter(store, 'try', run);
  const job = async (reading: Reading): Promise<PlannedImage> => {
    const planned = await planReading(reading, given);
    reading.request.exclusion?.warnOfUnused(run);
    const shaped = await planned.tree();
    const hashes = hashesIn(shaped.table);
    if (hashes.length === 1) tree.hash ??= hashes[0];
    if (!planned.traits.hasData) return planned;
    if (writer) await reading.data.finishStore(writer, shaped, image);
    else if (source.isReadOnce) throw passesOnce();
    else if (isPipePath(source.path)) tree.sourceReaders.push(() => Promise.reject(passesOnce()));
    else {
      const lasting = lastingSource(source);
      tree.sourceReaders.push((later) =>
        readAgain(lasting, { image: planned.applied, run }, later as SecondReading),
      );
    }
    tree.digestsWithData.push(...(source.digestsWithData ?? [await indexOfDigests(shaped, run)]));
    return planned;
  };
  return closing(writer, () => withReading(source, { ...given, image, writer }, job));
}
