// Opens the end of a deflate stream, so that streams which were made on different threads join into one.
// gzip members would join too, but composefs-rs 0.9.0 reads only a layer's first. https://www.rfc-editor.org/rfc/rfc1951

const [STORED, FIXED] = [0, 1];
const END_OF_BLOCK = 256;
/** The order in which a block lists the code that spells its other two. */
const LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const FIXED_LITERALS = Uint8Array.from({ length: 288 }, (_, symbol) =>
  symbol < 144 ? 8 : symbol < 256 ? 9 : symbol < 280 ? 7 : 8,
);
const FIXED_DISTANCES = new Uint8Array(30).fill(5);
const MAX_STORED = 0xffff;

/** A Huffman code as a table. The next bits of the stream lead to 16 times a symbol, plus the bits that it takes. */
function tableOf(lengths: Uint8Array): Uint16Array {
  const longest = Math.max(...lengths);
  const table = new Uint16Array(1 << longest);
  for (let length = 1, code = 0; length <= longest; length++) {
    code <<= 1;
    for (let symbol = lengths.indexOf(length); symbol >= 0; symbol = lengths.indexOf(length, symbol + 1)) {
      let reversed = 0;
      for (let bit = 0; bit < length; bit++) reversed = (reversed << 1) | ((code >> bit) & 1);
      for (let at = reversed; at < table.length; at += 1 << length) table[at] = (symbol << 4) | length;
      code++;
    }
  }
  return table;
}

/** Walks over a stream without unpacking it. It checks nothing, since the stream is our own. */
class BlockWalker {
  /** In bits. */
  position = 0;

  constructor(private readonly view: DataView) {}

  take(count: number): number {
    const bits = this.view.getUint32(this.position >>> 3, true) >>> (this.position & 7);
    this.position += count;
    return bits & ((1 << count) - 1);
  }

  /** Passes the rest of a block whose first bit has been taken. */
  passBlock(): void {
    const type = this.take(2);
    if (type === FIXED) return this.passSymbols(tableOf(FIXED_LITERALS), tableOf(FIXED_DISTANCES));
    if (type !== STORED) return this.passSymbols(...this.readCodes());
    this.take(-this.position & 7);
    const length = this.take(16);
    this.position += 16 + 8 * length;
  }

  private readCodes(): [literals: Uint16Array, distances: Uint16Array] {
    const [literals, distances, listed] = [257 + this.take(5), 1 + this.take(5), 4 + this.take(4)];
    const ofLengths = new Uint8Array(LENGTH_ORDER.length);
    for (const symbol of LENGTH_ORDER.slice(0, listed)) ofLengths[symbol] = this.take(3);
    const [table, lengths] = [tableOf(ofLengths), new Uint8Array(literals + distances)];
    for (let at = 0; at < lengths.length;) {
      const entry = table[this.take(7) & (table.length - 1)]!;
      this.position -= 7 - (entry & 15);
      const symbol = entry >> 4;
      const times = symbol < 16 ? 1 : symbol === 18 ? 11 + this.take(7) : 3 + this.take(symbol - 14);
      lengths.fill(symbol < 16 ? symbol : symbol === 16 ? lengths[at - 1]! : 0, at, at + times);
      at += times;
    }
    return [tableOf(lengths.subarray(0, literals)), tableOf(lengths.subarray(literals))];
  }

  private passSymbols(literals: Uint16Array, distances: Uint16Array): void {
    const { view } = this;
    const [literalMask, distanceMask] = [literals.length - 1, distances.length - 1];
    let at = this.position;
    for (;;) {
      const entry = literals[(view.getUint32(at >>> 3, true) >>> (at & 7)) & literalMask]!;
      const symbol = entry >> 4;
      at += entry & 15;
      if (symbol < END_OF_BLOCK) continue;
      if (symbol === END_OF_BLOCK) break;
      // A match: extra bits of its length, then its distance with extra bits of that.
      if (symbol >= 265 && symbol < 285) at += (symbol - 261) >> 2;
      const distance = distances[(view.getUint32(at >>> 3, true) >>> (at & 7)) & distanceMask]!;
      at += (distance & 15) + Math.max(0, (distance >> 5) - 1);
    }
    this.position = at;
  }
}

/** The stream with no block marked as its last, and with an empty stored block that takes it to the end of a byte. */
export function withOpenEnd(stream: Uint8Array): Buffer {
  const open = Buffer.alloc(stream.length + 8);
  open.set(stream);
  const walker = new BlockWalker(new DataView(open.buffer, open.byteOffset, open.length));
  let lastBlock = 0;
  for (let isLast = false; !isLast; walker.passBlock()) {
    lastBlock = walker.position;
    isLast = walker.take(1) === 1;
  }
  open[lastBlock >>> 3]! &= ~(1 << (lastBlock & 7));
  return open.subarray(0, open.writeUInt32BE(0xffff, Math.ceil((walker.position + 3) / 8)));
}

/** The data as it is, in blocks of which none is the last. */
export function* storedBlocks(data: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < data.length; at += MAX_STORED) {
    const length = Math.min(MAX_STORED, data.length - at);
    yield Uint8Array.of(STORED, length, length >> 8, ~length, ~length >> 8);
    yield data.subarray(at, at + length);
  }
}

/** The empty block that ends such a stream. */
export const LAST_BLOCK = Uint8Array.of(3, 0);
