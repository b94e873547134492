// Reads a container image, wherever it lies, and applies its layers in order.
import { setMaxListeners } from 'node:events';
import * as v from 'valibot';
import { Budget } from '../../../base/budget.js';
import { closing } from '../../../base/closing.js';
import { withinFile } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { isPath, type Reference } from '../../../formats/input/container-name.js';
import { withDecompressed } from '../../../formats/input/decompress.js';
import { warnOfChunkedLayers } from '../../../formats/options/releases.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { NetworkOptions } from '../../../remote/http/options.js';
import {
  ociError,
  readJson,
  withBlob,
  type Blob,
  type Blobs,
  type Decompress,
  type Layer,
} from '../../../remote/oci/blobs.js';
import type { Descriptor } from '../../../remote/oci/documents.js';
import { OciLayout } from '../../../remote/oci/layout.js';
import type { RemoteBlobs } from '../../../remote/oci/registry-blobs.js';
import { tagged } from '../../../remote/oci/tags.js';
import { contentOfFiles } from '../plain-files.js';
import type { ReadRequest, SourceContent, SourceTraits } from '../source.js';
import { dockerLayers } from './docker-archive.js';
import { LayerData } from './layer-data.js';
import type { ImageControl } from './layer-queue.js';
import type { EngineCopy } from './local-engine.js';
import { chooseImage, platformsAmong } from './manifest.js';
import { unpack } from './unpack.js';

const DECOMPRESSOR_BYTES = 128 << 20;

const CONTAINER: SourceTraits = {
  kind: 'oci',
  noun: 'a container image',
  hasData: true,
  offersAll: true,
  dropsHardlinks: true,
  isForeign: true,
  hasLayers: true,
};

interface ReadImage {
  tree: SortedTree;
  platform?: string;
  otherPlatforms?: string[];
  /** The digest of the manifest, if the image came from a registry. */
  manifestDigest?: string;
}

const openRemote = async (name: string, run: NetworkOptions): Promise<RemoteBlobs> =>
  (await import('../../../remote/oci/registry-blobs.js')).RemoteBlobs.open(name, run);

/** One reading of an image. It can be stopped by itself. What it opens stays open, since layers may be read again. */
class ImageReading implements ImageControl {
  readonly request: ReadRequest;
  readonly data: LayerData;
  private readonly controller = new AbortController();
  private readonly closers: (() => Promise<void> | void)[] = [];
  /** The memory of the programs that decompress layers. */
  private readonly decompressors = new Budget(DECOMPRESSOR_BYTES);
  readonly stop = (): void => this.controller.abort();

  private readonly decompress: Decompress = (stream, work) =>
    withDecompressed(stream, this.request.run, work, this.decompressors);

  constructor(
    readonly name: string,
    given: ReadRequest,
  ) {
    const { signal } = given.run;
    setMaxListeners(0, this.controller.signal);
    if (signal?.aborted) this.stop();
    signal?.addEventListener('abort', this.stop);
    this.closers.push(() => signal?.removeEventListener('abort', this.stop));
    this.request = { ...given, run: { ...given.run, signal: this.controller.signal } };
    this.data = new LayerData(this.request, this);
  }

  async read(reference: Reference): Promise<ReadImage> {
    if (isPath(reference)) return this.readSaved(reference);
    if (reference.transport === 'docker') return this.readRemote(reference.path);
    const { request } = this;
    const copy = this.holding(await (await import('./local-engine.js')).EngineCopy.make(reference, request));
    const layout = this.holding(await OciLayout.open(copy.path, request.run));
    return this.readChosen(layout, await tagged(layout, undefined, 'oci'), copy);
  }

  async close(): Promise<void> {
    await this.data.close();
    for (const close of this.closers.splice(0).reverse()) await close();
  }

  private holding<Held extends { close(): Promise<void> | void }>(held: Held): Held {
    this.closers.push(() => held.close());
    return held;
  }

  private async readSaved({ transport, path, tag }: Reference): Promise<ReadImage> {
    const { image, run } = this.request;
    const layout = this.holding(await OciLayout.open(path, run));
    const saved =
      transport === 'docker-archive'
        ? await dockerLayers(layout, tag, image.platform, this.decompress)
        : undefined;
    if (saved) return { tree: await unpack(saved, this.request, this.data), platform: image.platform };
    return this.readChosen(layout, await tagged(layout, tag, transport));
  }

  private async readRemote(source: string): Promise<ReadImage> {
    const blobs = this.holding(await openRemote(source, this.request.run));
    const root = blobs.root();
    return { ...(await this.readChosen(blobs, [root])), manifestDigest: root.digest };
  }

  private async readChosen(blobs: Blobs, roots: Descriptor[], copy?: EngineCopy): Promise<ReadImage> {
    const { image, run, trace } = this.request;
    const { decompress } = this;
    const { manifest, ...platforms } = await chooseImage(blobs, roots, image.platform);
    warnOfChunkedLayers(manifest.layers, image, (text) => run.onWarning?.(`${showText(this.name)}: ${text}`));
    const layers = manifest.layers.map((blob, index) =>
      copy
        ? copy.layer(blob, (own) => layerOf(blobs, own, index, decompress))
        : layerOf(blobs, blob, index, decompress),
    );
    // The history only adds to a report, so a failure to get it must not stop the job.
    const config = trace && (await readJson(blobs, manifest.config, v.unknown()).catch(() => undefined));
    return { tree: await unpack({ layers, config }, this.request, this.data), ...platforms };
  }
}

function layerOf(blobs: Blobs, blob: Blob, index: number, decompress: Decompress): Layer {
  if (blob.mediaType && !/\.tar([.+](gzip|zstd|xz))?$/.test(blob.mediaType))
    throw ociError(
      `layer ${index + 1} (${blob.digest.slice(0, 19)}) is not a tar archive: its type is ${showText(blob.mediaType)}${blob.mediaType.includes('composefs-toolchain') ? '; "cfs pull" gets such an image' : ''}`,
    );
  return {
    digest: blob.digest,
    size: blob.size,
    isRemote: blobs.isRemote,
    read: (observe, work) =>
      withBlob(blobs, blob, (data) => decompress(data.observed(observe), work), { isOnce: true }),
  };
}

/** Docker's own archives and a container engine have one platform for each name, and so offer no choice. */
export async function listPlatforms(
  reference: Reference,
  run: NetworkOptions,
): Promise<string[] | undefined> {
  const { transport, path, tag } = reference;
  if (transport !== 'docker' && (!isPath(reference) || transport === 'docker-archive')) return undefined;
  return withinFile(path, async () =>
    transport === 'docker'
      ? closing(await openRemote(path, run), (blobs) => platformsAmong(blobs, [blobs.root()], run))
      : closing(await OciLayout.open(path, run), async (layout) =>
          platformsAmong(layout, await tagged(layout, tag, transport), run),
        ),
  );
}

export async function readContainerImage(reference: Reference, request: ReadRequest): Promise<SourceContent> {
  const { cache } = request;
  const name = reference.path === '-' ? 'standard input' : reference.path;
  const reading = new ImageReading(name, request);
  try {
    const { tree, ...facts } = await withinFile(name, () => reading.read(reference));
    return {
      ...(await contentOfFiles(CONTAINER, tree, request)),
      ...facts,
      giveAgain(kept) {
        for (const digest of kept.awaited) {
          const data = cache?.recallFile(digest);
          if (data) kept.add(digest, data);
        }
        return reading.data.readAgain(kept.awaited, { kept });
      },
      stageSkipped: (objects) => reading.data.stageSkipped(objects),
      remember: (digest, data) => cache?.rememberFile(digest, data),
      close: () => reading.close(),
    };
  } catch (error) {
    await reading.close();
    throw error;
  }
}
