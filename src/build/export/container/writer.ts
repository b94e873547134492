// Writes a container image to a destination: its layers in order, then its configuration, and last its manifest.
import { closing } from '../../../base/closing.js';
import { invalidOption } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { sum } from '../../../base/lists.js';
import { meter } from '../../../base/run.js';
import { hasTransport } from '../../../formats/input/container-name.js';
import { destinationPlace, type Destination } from '../../../remote/artifact/destination.js';
import { SpooledBlob } from '../../../remote/artifact/spooled-blob.js';
import { contentOf, Upload } from '../../../remote/artifact/upload.js';
import type { NetworkOptions } from '../../../remote/http/options.js';
import { digestOf, ociError, type StoredLayer } from '../../../remote/oci/blobs.js';
import { CONFIG_TYPES, OCI_MANIFEST } from '../../../remote/oci/documents.js';
import { refuseOstreeRepository } from '../../../store/repository/recognise.js';
import { compressionOf } from '../../../system/compression/formats.js';
import { checkDistinct } from '../../../system/files/filesystem.js';
import { checkDestination } from '../../../system/files/output-file.js';
import type { Sink } from '../../../system/streams/given-streams.js';
import type { Source } from '../../sources/source.js';
import type { WrittenContainer } from '../format.js';
import { configBytes, type Config } from './config.js';
import type { PackedLayer } from './pack.js';

const layerType = (compression: string | undefined): string =>
  `application/vnd.oci.image.layer.v1.tar${compression ? `+${compression}` : ''}`;

/** Fails early, before long work, where no container image can be written. */
export function checkContainerDestination(name: string | Sink, source: Source): void {
  if (typeof name !== 'string' || !/^(oci:|oci-archive:|docker:\/\/)/.test(name))
    throw invalidOption(
      `a container image goes to oci:PATH[:TAG], oci-archive:PATH[:TAG] or docker://HOST/NAME[:TAG]${typeof name === 'string' && hasTransport(name) ? '; skopeo copy takes it on from there' : ''}`,
    );
  const { transport, path } = destinationPlace(name);
  if (transport === 'docker') return;
  refuseOstreeRepository(path);
  if (source.pathInTree?.(path) !== undefined)
    throw invalidOption(`${showText(path)} lies in the source, so each image would hold the one before`);
  if (transport === 'oci-archive') checkDestination(path);
  if (source.path !== undefined) checkDistinct(source.path, path);
}

export class ContainerWriter {
  private readonly layers: { descriptor: object; size: number; diffId: string; isKept: boolean }[] = [];
  private readonly upload: Upload;
  private readonly advance: (bytes: number) => void;

  constructor(
    private readonly destination: Destination,
    private readonly run: NetworkOptions,
  ) {
    this.upload = new Upload(destination);
    this.advance = meter(run, 'push', 'bytes');
  }

  /** Adds a layer of the image `from`, byte for byte. It is read only if the destination cannot get it in another way. */
  async keep(layer: StoredLayer, diffId: string, from: string): Promise<void> {
    const { descriptor: old } = layer;
    const isThere = old?.mediaType && (await this.destination.has(old, from));
    const { digest, size, compression } = isThere
      ? { ...old, compression: /gzip$|zstd$|xz$/.exec(old.mediaType)?.[0] }
      : await this.copy(layer);
    const annotations = Object.keys(old?.annotations ?? {}).length > 0 ? old!.annotations : undefined;
    const descriptor = { mediaType: layerType(compression), digest, size, annotations };
    this.layers.push({ descriptor, size, diffId, isKept: true });
  }

  async add({ blob, diffId }: PackedLayer): Promise<void> {
    const descriptor = await this.upload.add(layerType('gzip'), blob.content(this.run));
    this.layers.push({ descriptor, size: blob.size, diffId, isKept: false });
  }

  /** Gives the image its name. https://github.com/opencontainers/image-spec/blob/main/manifest.md */
  async publish(given: Config, annotations: Record<string, string>): Promise<WrittenContainer> {
    const { layers } = this;
    const rootfs = { type: 'layers', diff_ids: layers.map(({ diffId }) => diffId) };
    const manifest = Buffer.from(
      JSON.stringify({
        schemaVersion: 2,
        mediaType: OCI_MANIFEST,
        config: await this.upload.add(CONFIG_TYPES[0]!, contentOf(configBytes({ ...given, rootfs }))),
        layers: layers.map(({ descriptor }) => descriptor),
        annotations: Object.keys(annotations).length > 0 ? annotations : undefined,
      }),
    );
    await this.destination.publish(contentOf(manifest), manifest);
    return {
      manifestDigest: digestOf(manifest),
      layers: layers.length,
      keptLayers: layers.filter(({ isKept }) => isKept).length,
      bytes: sum(layers, ({ size }) => size),
      newBytes: sum(layers, ({ size, isKept }) => (isKept ? 0 : size)),
    };
  }

  /** An upload may have to start again, so the layer waits in a nameless file. */
  private copy(layer: StoredLayer): Promise<{ digest: string; size: number; compression?: string }> {
    return closing(new SpooledBlob(), async (blob) => {
      const startAgain = blob.mark();
      const compression = await layer.readStored(async (stream) => {
        startAgain();
        const found = compressionOf(await stream.peek(10));
        for await (const chunk of stream.passingChunks()) {
          blob.append(chunk);
          this.advance(chunk.length);
        }
        return found;
      });
      if (compression !== undefined && compression !== 'gzip' && compression !== 'zstd')
        throw ociError(
          `the layer ${layer.digest} is compressed with ${compression}, which OCI does not allow; "cfs export" writes the image with new layers`,
        );
      const content = { ...blob.content(this.run), ...(layer.descriptor && { digest: layer.digest }) };
      await this.upload.add('', content);
      return { digest: content.digest, size: content.size, compression };
    });
  }
}
