import { asBytes } from '../../base/bytes.js';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { sum } from '../../base/lists.js';
import { meter } from '../../base/run.js';
import type { ByteStream } from '../../platform/byte-stream.js';
import { isDirectory, type Directory } from '../../tree/inode.js';
import { lookUp } from '../../tree/walk.js';
import { withDecompressed } from '../decompress.js';
import type { SourceContext } from '../options.js';
import type { TarEntry } from '../tar/reader.js';
import { namesOf, readEntries, Unpacker } from '../tar/unpack.js';
import { ociError, OciLayout } from './layout.js';
import { chooseImage } from './manifest.js';

const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';

/** Whiteouts hide only what lower layers have, wherever they stand in their own. So they go first. */
async function applyLayer(stream: ByteStream, unpacker: Unpacker, context: SourceContext): Promise<void> {
  const additions: TarEntry[] = [];
  await readEntries(stream, context, true, (entry) => {
    const names = entry.path.includes(WHITEOUT) ? namesOf(entry) : [];
    if (!names.some((name) => name.startsWith(WHITEOUT))) return void additions.push(entry);
    const name = names.pop()!;
    const parent = lookUp(unpacker.root, names);
    if (!isDirectory(parent)) return;
    if (name === OPAQUE) parent.children.clear();
    else parent.children.delete(asBytes(name.slice(WHITEOUT.length)));
  });
  for (const entry of additions) unpacker.add(entry);
}

export async function readOci(
  { path, tag }: { path: string; tag?: string },
  context: SourceContext,
): Promise<{ root: Directory; platform?: string }> {
  const layout = new OciLayout(path, context);
  const { layers, platform } = await chooseImage(layout, tag, context.platform);
  const advance = meter(
    context,
    'read',
    'bytes',
    sum(layers, ({ size }) => size),
  );
  const unpacker = new Unpacker();

  for (const [index, layer] of layers.entries()) {
    const place = `layer ${index + 1} (${layer.digest.slice(0, 19)})`;
    if (layer.mediaType !== '' && !/\.tar([.+](gzip|zstd|xz))?$/.test(layer.mediaType)) {
      throw ociError(`${place} is not a tar archive: its type is ${showText(layer.mediaType)}`);
    }
    await layout.withBlob(layer, async (blob) => {
      try {
        await withDecompressed(blob.observed(advance), (plain) => applyLayer(plain, unpacker, context));
      } catch (error) {
        if (!(error instanceof ComposefsError) || error.code !== 'INVALID_ARCHIVE') throw error;
        throw new ComposefsError(error.code, `${place}: ${error.message}`, error.details);
      }
    });
  }
  return { root: unpacker.root, platform };
}
