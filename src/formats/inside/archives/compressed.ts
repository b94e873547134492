// Files in xz, zstd and the other compressions that only a program or a library can unpack.
import { closing } from '../../../base/closing.js';
import { ComposefsError } from '../../../base/errors.js';
import { checkAborted } from '../../../base/run.js';
import { DamagedData } from '../../../system/compression/damage.js';
import { compressionOf, COMPRESSIONS, type Compression } from '../../../system/compression/formats.js';
import { leadingZeros, walkedBytes } from '../../../system/compression/walk.js';
import { ByteStream } from '../../../system/streams/byte-stream.js';
import { hashOf } from '../cover.js';
import {
  expect,
  NotUnderstood,
  OTHER_BYTES,
  PADDING,
  type Field,
  type FileFormat,
  type OpenFile,
  type Part,
} from '../format.js';
import { checkMembers, PastLimit, type Look } from '../look.js';

async function unpack(compression: Compression, packed: Buffer, look: Look): Promise<Buffer> {
  const { startDecompressor } = await import('../../../system/compression/decompressor.js');
  const chunks: Buffer[] = [];
  try {
    await closing(
      await startDecompressor(compression, ByteStream.from([packed]), look.run),
      async (plain) => {
        for await (const chunk of plain.chunks()) {
          look.spend(chunk.length);
          chunks.push(chunk);
          await look.pause();
        }
      },
    );
  } catch (error) {
    checkAborted(look.run);
    if (error instanceof DamagedData) throw new NotUnderstood();
    throw error instanceof ComposefsError ? new PastLimit(error.message) : error;
  }
  return Buffer.concat(chunks);
}

/** Finds where the streams end, since another archive may follow, and what zstd would skip unread. */
async function partsOf(compression: Compression, { data, look }: OpenFile): Promise<Part[]> {
  const { walk, takesOneStream } = COMPRESSIONS[compression];
  const input = ByteStream.from([data]);
  const skipped: Field[] = [];
  for (let count = 1, head; compressionOf((head = await input.peek(64))) === compression; count++) {
    const start = input.position;
    checkMembers(count);
    const passed = walkedBytes(input, walk!(Buffer.concat([head], 64)), () => expect(false));
    while (!(await passed.next()).done) await look.pause();
    if (compression === 'zstd' && head[0] !== 0x28)
      skipped.push([OTHER_BYTES, hashOf(data.subarray(start, input.position))]);
    if (takesOneStream) break;
  }
  const stored = data.subarray(0, input.position);
  const rest = stored.length + leadingZeros(data.subarray(stored.length));
  return [
    { name: '', fields: [[PADDING, rest - stored.length], ...skipped] },
    { name: '', fields: [], stored, unpack: () => unpack(compression, stored, look) },
    { name: '', fields: [], stored: data.subarray(rest) },
  ];
}

export const COMPRESSED: FileFormat[] = (['xz', 'zstd', 'bzip2', 'lz4', 'lzip'] as const).map((name) => ({
  name,
  noun: `${name} file`,
  recognises: ({ head }) => compressionOf(head) === name,
  parts: (file) => partsOf(name, file),
}));
