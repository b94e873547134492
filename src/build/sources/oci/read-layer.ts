// Reads a layer into a value: its entries in order, with their files' digests. No other layer has a say in that.
import { Pool } from '../../../base/pool.js';
import { hasCpioMagic } from '../../../formats/cpio/header.js';
import { FOREIGN_HEAD, foreignFormatOf } from '../../../formats/input/foreign-formats.js';
import { isLikeComposefsRs } from '../../../formats/options/profiles.js';
import type { TarEntry } from '../../../formats/tar/entry.js';
import { startsWithHeader, TAR_BLOCK } from '../../../formats/tar/header.js';
import { isReadAlike } from '../../../formats/tar/literal-entry.js';
import { NO_RECORDS, type PaxRecords } from '../../../formats/tar/pax.js';
import { Table } from '../../../formats/tree/table.js';
import { ociError, type Layer } from '../../../remote/oci/blobs.js';
import type { ByteStream } from '../../../system/streams/byte-stream.js';
import { readEntries } from '../archive/entries.js';
import { MetadataBytes } from '../archive/metadata-bytes.js';
import type { ReadRequest } from '../source.js';
import type { LayerShare } from './image-limits.js';
import type { LayerEntries } from './layer-entries.js';

/** Records beyond this are not held for the cache, since no option could drop them there. */
const MAX_RECORD_BYTES = 32 << 20;

/** What the entries said before the options had their effect, so that a cache can serve other options too. */
export class StatedMetadata {
  readonly modes: number[] = [];
  /** For each entry, its place in `records`. */
  readonly recordIds: number[] = [];
  /** The distinct sets of pax records, which hold xattrs and ACLs. */
  readonly records = new Map<PaxRecords, number>([[NO_RECORDS, 0]]);
  /** Whether a profile reads the layer just as GNU tar does, but for what is noted here. */
  isReadAlike = true;
  private recordBytes = 0;

  get isComplete(): boolean {
    return this.recordBytes <= MAX_RECORD_BYTES;
  }

  add(entry: TarEntry): void {
    const { records } = entry;
    this.isReadAlike &&= isReadAlike(entry);
    this.modes.push(entry.type === 0 ? 0 : (entry.statedMode ?? entry.type));
    if (!this.records.has(records) && this.isComplete) {
      for (const [key, value] of records) this.recordBytes += key.length + value.length;
      this.records.set(records, this.records.size);
    }
    this.recordIds.push(this.records.get(records) ?? 0);
  }
}

/** How one layer is to be read. */
export interface LayerReading {
  /** Gets the count of the bytes that are read. */
  observe: (bytes: number) => void;
  /** The layers that are read at the same time, which share the memory. */
  atOnce: number;
  share: LayerShare;
  stated?: StatedMetadata | undefined;
}

async function refuseOtherFormats(plain: ByteStream): Promise<void> {
  if (startsWithHeader(await plain.peek(TAR_BLOCK))) return;
  const head = await plain.peek(FOREIGN_HEAD);
  const noun = hasCpioMagic(head) ? 'a cpio archive' : foreignFormatOf(head)?.noun;
  if (noun) throw ociError(`it is ${noun}, and a layer must be a tar archive`);
}

/** Never fails: a failure is part of the result, to be thrown when the layer's turn has come. */
export async function readLayer(
  layer: Layer,
  request: ReadRequest,
  { observe, atOnce, share, stated }: LayerReading,
): Promise<LayerEntries> {
  const [table, paths] = [new Table(), new Pool(1 << 16)];
  const [pathStarts, offsets, warnings]: [number[], number[], string[]] = [[0], [], []];
  const entries = { table, paths, pathStarts, offsets, warnings };
  const run = { ...request.run, onWarning: (message: string) => warnings.push(message) };
  const options = {
    mayLackEnd: true,
    isLiteral: isLikeComposefsRs(request.image),
    atOnce,
    onUnpacked: share.noteUnpacked,
  };
  const metadata = new MetadataBytes(table);
  const onEntry = (entry: TarEntry, row: number): void => {
    if (entry.type === 0) {
      const { linkTarget } = entry;
      table.dataAt[row] = table.pool.addText(linkTarget);
      table.dataLength[row] = linkTarget.length;
    }
    share.noteEntries(table.count, metadata.total() + paths.size + entry.pathBytes.size);
    paths.add(entry.pathBytes.view, 0, entry.pathBytes.size);
    pathStarts.push(paths.size);
    offsets.push(entry.offset);
    stated?.add(entry);
  };
  try {
    await layer.read(observe, async (plain) => {
      await refuseOtherFormats(plain);
      const { hasRareHeaders } = await readEntries(plain, table, { ...request, run }, options, onEntry);
      if (stated && hasRareHeaders) stated.isReadAlike = false;
    });
    return entries;
  } catch (error) {
    return { ...entries, failure: { error } };
  }
}
