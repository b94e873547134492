// The superblock and the inodes of cramfs, in which each name has an inode of its own. See the kernel's cramfs_fs.h,
// fs/cramfs/README and https://docs.kernel.org/filesystems/cramfs.html.
import { roundUp } from '../../../base/bytes.js';
import { forEach, type Steps } from '../../../base/steps.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { treeError } from '../../../formats/tree/limits.js';
import { DIRECTORY, isDevice, REGULAR, splitDevice, SYMLINK } from '../../../formats/tree/metadata.js';
import { EXTERNAL, type Table } from '../../../formats/tree/table.js';

const MAGIC = 0x28cd3d45;
/** The superblock's flags. The one for holes is left out: Linux reads holes without it, and fsck.cramfs refuses it. */
const FLAGS = { hasIdentity: 1, isSorted: 2 };
const SUPERBLOCK = { signature: 16, crc: 32, label: 48, root: 64, end: 76 };
const INODE_SIZE = 12;
const [MAX_NAME, MAX_SIZE, MAX_OFFSET] = [252, 2 ** 24 - 1, 2 ** 28 - 4];

/** What the options say about the image as a whole. */
export interface CramfsVolume {
  label: Buffer;
  edition: number;
  isBigEndian: boolean;
}

export class CramfsDirectories {
  readonly table: Table;
  /** The primary rows whose data is stored, in order. */
  readonly withData: number[] = [];
  /** Where the directories end, and the files' data starts. */
  end = SUPERBLOCK.end;
  /** By row: where a directory's entries or a file's data start, and how long they are. */
  private readonly offsets: Uint32Array;
  private readonly sizes: Uint32Array;
  /** By row: the row whose stored data it shares. */
  private readonly holders: Int32Array;

  constructor(
    private readonly tree: SortedTree,
    private readonly volume: CramfsVolume,
  ) {
    const { count } = (this.table = tree.table);
    [this.offsets, this.sizes, this.holders] = [
      new Uint32Array(count),
      new Uint32Array(count),
      new Int32Array(count),
    ];
  }

  /** Places the directories and finds equal files. Refuses what would lose data or change an owner. */
  *plan(): Steps {
    const { table, tree } = this;
    const holders = new Map<string, number>();
    yield* forEach(tree.depthFirst(), (name) => {
      const row = table.primary[name]!;
      const size = this.checkedSize(name, row);
      this.sizes[row] = size;
      if (size === 0 || isDevice({ mode: table.mode[row]! })) return;
      if (table.type(row) === DIRECTORY) {
        this.offsets[row] = this.checkedOffset(row, this.end);
        this.end += size;
        return;
      }
      // The kernel takes all that share their data for one inode, so they must agree in the rest too.
      const data = table.form[row] === EXTERNAL ? (table.digest(row) ?? row) : `=${table.data(row)}`;
      const key = `${table.mode[row]} ${table.uid[row]} ${table.gid[row]} ${size} ${data}`;
      if (!holders.has(key)) holders.set(key, this.withData[this.withData.push(row) - 1]!);
      this.holders[row] = holders.get(key)!;
    });
  }

  sizeOf(row: number): number {
    return this.sizes[row]!;
  }

  setOffset(row: number, offset: number): void {
    this.offsets[row] = this.checkedOffset(row, offset);
  }

  /** Encodes 32-bit words in the image's byte order. */
  numbers(values: readonly number[]): Buffer {
    const data = Buffer.allocUnsafe(4 * values.length);
    values.forEach((value, index) => data.writeUInt32LE(value >>> 0, 4 * index));
    return this.volume.isBigEndian ? data.swap32() : data;
  }

  /** The superblock and the directories, with a checksum of zero. */
  *bytes(size: number, blocks: number): Steps<Buffer> {
    const { table, tree } = this;
    const data = Buffer.alloc(this.end);
    data.set(this.numbers([MAGIC, size, FLAGS.hasIdentity | FLAGS.isSorted]));
    data.write('Compressed ROMFS', SUPERBLOCK.signature);
    data.set(this.numbers([0, this.volume.edition, blocks, tree.rows.length + 1]), SUPERBLOCK.crc);
    data.set(this.volume.label, SUPERBLOCK.label);
    data.set(this.inode(0, 0), SUPERBLOCK.root);
    const next = this.offsets.slice();
    yield* forEach(tree.rows, (name) => {
      const [at, length] = [next[table.parent[name]!]!, roundUp(table.nameLength[name]!, 4)];
      data.set(this.inode(table.primary[name]!, length), at);
      data.write(table.name(name), at + INODE_SIZE, 'latin1');
      next[table.parent[name]!] = at + INODE_SIZE + length;
    });
    return data;
  }

  checksum(crc: number): [data: Buffer, position: number] {
    return [this.numbers([crc]), SUPERBLOCK.crc];
  }

  /** An inode: three words of two C bit fields each. In a big-endian image, the first field has the high bits. */
  private inode(row: number, nameLength: number): Buffer {
    const { table } = this;
    const word = (first: number, bits: number, second: number): number =>
      this.volume.isBigEndian ? first * 2 ** (32 - bits) + second : first + second * 2 ** bits;
    // Even an empty root has the offset at which its entries would be.
    const offset = row === 0 ? SUPERBLOCK.end : this.offsets[this.holders[row] || row]!;
    return this.numbers([
      word(table.mode[row]!, 16, table.uid[row]!),
      word(this.sizes[row]!, 24, table.gid[row]!),
      word(nameLength / 4, 6, offset / 4),
    ]);
  }

  private refuse(row: number, fault: string): never {
    throw treeError(this.table.path(row), `${fault}; EROFS has no such limit`);
  }

  private checkedOffset(row: number, offset: number): number {
    return offset <= MAX_OFFSET
      ? offset
      : this.refuse(row, 'it would start beyond the 256 MiB that cramfs can address');
  }

  /** The inode's size field, which for a device holds its number. Refuses an entry that cramfs cannot hold. */
  private checkedSize(name: number, row: number): number {
    const { table } = this;
    if (table.nameLength[name]! > MAX_NAME)
      this.refuse(name, `its name has more than the ${MAX_NAME} bytes that cramfs holds`);
    if (table.uid[row]! > 0xffff)
      this.refuse(name, `its uid is ${table.uid[row]}, and cramfs holds at most 65535`);
    if (table.gid[row]! > 0xff)
      this.refuse(name, `its gid is ${table.gid[row]}, and cramfs holds at most 255`);
    if (isDevice({ mode: table.mode[row]! })) {
      const { major, minor } = splitDevice(table.rdev[row]!);
      return major < 256 && minor < 256
        ? 256 * major + minor
        : this.refuse(name, `it is the device ${major}:${minor}, and cramfs holds at most 255:255`);
    }
    const type = table.type(row);
    const entries = (): number =>
      this.tree.of(row).reduce((sum, child) => sum + INODE_SIZE + roundUp(table.nameLength[child]!, 4), 0);
    const size =
      type === DIRECTORY
        ? entries()
        : type === SYMLINK
          ? table.dataLength[row]!
          : type === REGULAR
            ? table.size[row]!
            : 0;
    return size <= MAX_SIZE
      ? size
      : this.refuse(name, `it has ${size} bytes, and cramfs holds less than 16 MiB`);
  }
}
