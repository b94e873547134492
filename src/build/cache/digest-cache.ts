// The file of `--cache`, which spares a build from hashing files that have not changed.
import { ALGORITHMS, type HashAlgorithm } from '../../base/algorithms.js';
import { bytesAt } from '../../base/bytes.js';
import { copyBytes, Pool, viewOf } from '../../base/pool.js';
import { NOT_FOUND, BytesIndex } from '../../base/bytes-index.js';
import type { RunOptions } from '../../base/run.js';
import { inSlices } from '../../base/steps.js';
import { SLOT, type Files } from '../../system/engine/files.js';
import { isReliable, STAMP, STAMP_SIZE } from '../../system/engine/stamp.js';
import { blake3 } from '../../system/blake3.js';
import type { Folder } from '../../system/files/folder.js';
import { paced } from '../../system/process/pace.js';

// The file is the magic, a u32 version, a u32 algorithm, records of a stamp and a digest, and a BLAKE3 of all that.
export const CACHE_MAGIC = 'cfs digest cache';
const VERSION = 1;
const HEADER = CACHE_MAGIC.length + 8;
const CHECKSUM = 32;

/** Timestamps can be this coarse, so a file that changed this recently could change again unseen. */
const SETTLING_SECONDS = 2;

/** The stamps, each with its digest after it, or what is wrong with the file. */
export async function parseCache(
  data: Buffer,
  hash: HashAlgorithm,
  run: RunOptions,
): Promise<BytesIndex | string> {
  if (!CACHE_MAGIC.startsWith(bytesAt(data, 0, CACHE_MAGIC.length))) return 'foreign';
  if (data.length < HEADER + CHECKSUM) return 'it is truncated';
  const version = data.readUInt32LE(CACHE_MAGIC.length);
  if (version !== VERSION) return `it has format version ${version}, not ${VERSION}`;
  const end = data.length - CHECKSUM;
  if ((await blake3([data.subarray(0, end)], run)) !== data.toString('hex', end))
    return 'it is damaged (its checksum is wrong)';
  if (data.readUInt32LE(CACHE_MAGIC.length + 4) !== ALGORITHMS[hash].number)
    return `its digests are not ${hash}`;
  const record = STAMP_SIZE + ALGORITHMS[hash].size;
  if ((end - HEADER) % record !== 0) return 'it is damaged (it ends within a record)';
  const stamps = new BytesIndex(new Pool(data), (end - HEADER) / record);
  const indexing = inSlices((end - HEADER) / record, (first, last) => {
    for (let index = first; index < last; index++)
      stamps.intern(stamps.pool.view, HEADER + index * record, STAMP_SIZE);
  });
  await paced(indexing, run);
  return stamps;
}

/** The number to record for the device of a file, or undefined if the stamps of its files cannot be trusted. */
export type DeviceJudge = (folder: Folder, path: string, device: bigint) => bigint | undefined;

/** The digests of the files of the last run, by device, inode, size, mtime and ctime. */
export class DigestCache {
  private readonly stamps: BytesIndex;
  /** Whether this run has used each of the stamps. */
  private readonly used: Uint8Array;
  private readonly digestSize: number;
  private readonly added = new Pool(4096);
  private readonly settledBefore = Math.floor(Date.now() / 1000) - SETTLING_SECONDS;

  private readonly devices = new Map<bigint, bigint | undefined>();
  /** One file's stamp as the cache records it. */
  private readonly key = viewOf(Buffer.alloc(STAMP_SIZE));

  /** To be made before the scan starts. `known` is what `parseCache` gave. */
  constructor(
    private readonly hash: HashAlgorithm,
    private readonly known: BytesIndex | undefined,
    private readonly judge: DeviceJudge,
  ) {
    this.stamps = known ?? new BytesIndex();
    this.used = new Uint8Array(this.stamps.count);
    this.digestSize = ALGORITHMS[hash].size;
  }

  get isEmpty(): boolean {
    return this.stamps.count === 0;
  }

  /** Puts the file's digest into its slot, if it is known. */
  recall(folder: Folder, files: Files, index: number): boolean {
    const { stamps } = this;
    const id = this.loadKey(folder, files, index) ? stamps.find(this.key, 0, STAMP_SIZE) : NOT_FOUND;
    if (id === NOT_FOUND) return false;
    this.used[id] = 1;
    copyBytes(stamps.pool.view, stamps.start(id) + STAMP_SIZE, this.digestSize, files.slotView, index * SLOT);
    return true;
  }

  /** Adds the file's digest, unless the file's timestamps could miss a change. */
  remember(folder: Folder, files: Files, index: number): void {
    if (
      !isReliable(files.stampView, index * STAMP_SIZE, this.settledBefore) ||
      !this.loadKey(folder, files, index)
    )
      return;
    this.added.add(this.key, 0, STAMP_SIZE);
    this.added.add(files.slotView, index * SLOT, this.digestSize);
  }

  /** What this run used or added, in the file's format. Undefined if that is just what was known. */
  async toBytes(run: RunOptions): Promise<Buffer[] | undefined> {
    const { used, added, stamps } = this;
    if (this.known && added.size === 0 && !used.includes(0)) return undefined;
    for (let id = 0; id < used.length; id++) {
      if (used[id] === 1) added.add(stamps.pool.view, stamps.start(id), STAMP_SIZE + this.digestSize);
    }
    const header = Buffer.alloc(HEADER);
    header.writeUInt32LE(
      ALGORITHMS[this.hash].number,
      header.writeUInt32LE(VERSION, header.write(CACHE_MAGIC)),
    );
    const body = [header, added.data.subarray(0, added.size)];
    return [...body, Buffer.from(await blake3(body, run), 'hex')];
  }

  /** Puts the file's stamp into `key`. False if its filesystem's stamps cannot be trusted. */
  private loadKey(folder: Folder, files: Files, index: number): boolean {
    const { devices, key } = this;
    const device = files.stampView.getBigUint64(index * STAMP_SIZE + STAMP.device, true);
    if (!devices.has(device)) devices.set(device, this.judge(folder, files.paths.text(index), device));
    const recorded = devices.get(device);
    if (recorded === undefined) return false;
    copyBytes(files.stampView, index * STAMP_SIZE, STAMP_SIZE, key, 0);
    key.setBigUint64(STAMP.device, recorded, true);
    return true;
  }
}
