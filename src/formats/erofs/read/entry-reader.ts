// Reads the entries of a stored directory. They lie in groups, each a block or the tail: records first, then names.
import { BLOCK } from '../../../base/algorithms.js';
import { bytesAt, type Bytes } from '../../../base/bytes.js';
import { quote } from '../../../base/escape.js';
import { MAX_NAME } from '../../tree/limits.js';
import { Damage, type ImageBytes } from './image-bytes.js';
import type { StoredData } from './inode-reader.js';
import { DIRENT, getU64 } from '../records.js';

const DOT = 46,
  SLASH = 47;

/** Steps through a directory's entries, checking each. Its fields describe the current one. */
export class EntryReader {
  offset = 0;
  nid = 0;
  nameAt = 0;
  nameLength = 0;
  /** Where the records of the current group end, and its names start. */
  namesAt = 0;
  private group = 0;
  private groupAt = 0;
  private groupEnd = 0;

  constructor(
    private readonly bytes: ImageBytes,
    private readonly directory: StoredData,
  ) {}

  get name(): Bytes {
    return bytesAt(this.bytes.data, this.nameAt, this.nameAt + this.nameLength);
  }

  get type(): number {
    return this.bytes.data[this.offset + DIRENT.type]!;
  }

  /** Whether the name is `.` or `..`. */
  get isDot(): boolean {
    const { data } = this.bytes;
    return (
      this.nameLength <= 2 && data[this.nameAt] === DOT && data[this.nameAt + this.nameLength - 1] === DOT
    );
  }

  /** Moves to the next entry. False at the end. */
  next(): boolean {
    this.offset += DIRENT.end;
    if (this.offset >= this.namesAt && !this.openGroup()) return false;
    const { data, view } = this.bytes;
    const { offset, groupAt, groupEnd, nameAt: previousAt, nameLength: previousLength } = this;
    const isLast = offset + DIRENT.end === this.namesAt;
    const start = groupAt + view.getUint16(offset + DIRENT.nameOffset, true);
    const limit = isLast ? groupEnd : groupAt + view.getUint16(offset + DIRENT.end + DIRENT.nameOffset, true);
    if (limit <= start || limit > groupEnd) throw new Damage("a name's offset is not valid", offset);
    let end = start;
    while (end < limit && data[end] !== 0 && data[end] !== SLASH) end++;
    if (end === start || end - start > MAX_NAME || (end < limit && !(isLast && data[end] === 0))) {
      throw new Damage(
        `the name ${quote(bytesAt(data, start, limit))} is empty or too long, or holds a slash or a NUL`,
        offset,
      );
    }
    this.nameAt = start;
    this.nameLength = end - start;
    this.nid = getU64(view, offset + DIRENT.nid);

    const common = Math.min(previousLength, end - start);
    let same = 0;
    while (same < common && data[previousAt + same] === data[start + same]) same++;
    const order =
      same < common ? data[start + same]! - data[previousAt + same]! : end - start - previousLength;
    if (order <= 0)
      throw new Damage(
        `the name ${quote(this.name)} is ${order === 0 ? 'repeated' : 'out of order'}`,
        offset,
      );
    return true;
  }

  /** Moves to the entry with that name, if any. Like the kernel it searches by halves, and so reads few blocks. */
  seek(name: Bytes): boolean {
    let low = 0;
    for (let high = Math.ceil(this.directory.size / BLOCK); high - low > 1;) {
      const middle = (low + high) >>> 1;
      if (this.enter(middle) && this.orderAt(0, name) <= 0) low = middle;
      else high = middle;
    }
    if (!this.enter(low)) return false;
    for (let first = 0, end = (this.namesAt - this.groupAt) / DIRENT.end; first < end;) {
      const middle = (first + end) >>> 1;
      const order = this.orderAt(middle, name);
      if (order === 0) {
        this.offset = this.groupAt + (middle - 1) * DIRENT.end;
        return this.next() && this.nameLength === name.length && !this.isDot;
      }
      if (order < 0) first = middle + 1;
      else end = middle;
    }
    return false;
  }

  private enter(group: number): boolean {
    this.group = group;
    return this.openGroup();
  }

  /** Compares the name of an entry of the group with `name`. It checks only that the name stays in the group. */
  private orderAt(index: number, name: Bytes): number {
    const { data } = this.bytes;
    const field = this.groupAt + index * DIRENT.end + DIRENT.nameOffset;
    const next = field + DIRENT.end;
    const start = this.groupAt + (data[field]! | (data[field + 1]! << 8));
    const end = next < this.namesAt ? this.groupAt + (data[next]! | (data[next + 1]! << 8)) : this.groupEnd;
    if (end <= start || end > this.groupEnd)
      throw new Damage("a name's offset is not valid", field - DIRENT.nameOffset);
    const common = Math.min(end - start, name.length);
    let at = 0;
    while (at < common && data[start + at] === name.charCodeAt(at)) at++;
    // Zeros may follow a group's last name.
    const isOver = at === end - start || (next >= this.namesAt && data[start + at] === 0);
    if (at === name.length) return isOver ? 0 : 1;
    return isOver ? -1 : data[start + at]! - name.charCodeAt(at);
  }

  private openGroup(): boolean {
    const { size, inBlocks, blocksAt, tailAt } = this.directory;
    const done = this.group++ * BLOCK;
    if (done >= size) return false;
    const start = done < inBlocks ? blocksAt + done : tailAt;
    const length = Math.min(BLOCK, size - done);
    this.bytes.need(start, length, 'the directory data');
    const names = length < DIRENT.end ? 0 : this.bytes.view.getUint16(start + DIRENT.nameOffset, true);
    if (names === 0 || names >= length || names % DIRENT.end !== 0)
      throw new Damage("a directory's first name offset is not valid", start);
    this.offset = this.groupAt = start;
    this.groupEnd = start + length;
    this.namesAt = start + names;
    return true;
  }
}
