// Finds the one image that a tag and a platform choose.
import * as v from 'valibot';
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkShape, MAX_JSON_SIZE, parseJson } from '../../base/json.js';
import type { ByteStream } from '../../platform/byte-stream.js';
import { ociError, type OciLayout } from './layout.js';

const Platform = v.object({
  os: v.optional(v.string(), ''),
  architecture: v.optional(v.string(), ''),
  variant: v.optional(v.string(), ''),
});
const Descriptor = v.object({
  mediaType: v.optional(v.string(), ''),
  digest: v.pipe(
    v.string(),
    v.regex(/^(sha256:[\da-f]{64}|sha512:[\da-f]{128})$/, 'a sha256 or sha512 digest is needed'),
  ),
  size: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
  platform: v.nullish(Platform),
  annotations: v.nullish(v.record(v.string(), v.string()), {}),
});
const Index = v.object({ manifests: v.nullish(v.array(Descriptor), []) });
const Manifest = v.object({ config: Descriptor, layers: v.nullish(v.array(Descriptor), []) });

type Platform = v.InferOutput<typeof Platform>;
export type Descriptor = v.InferOutput<typeof Descriptor>;

const MAX_INDEXES = 100;
const TAG_KEYS = ['org.opencontainers.image.ref.name', 'io.containerd.image.name'];

/** Node's and uname's names, where OCI has another. */
const ARCHITECTURES = new Map(
  Object.entries({ x64: 'amd64', x86_64: 'amd64', ia32: '386', aarch64: 'arm64', ppc64: 'ppc64le' }),
);
const USUAL_VARIANTS = new Map(Object.entries({ amd64: 'v1', arm64: 'v8', arm: 'v7' }));

const nameOf = ({ os, architecture, variant }: Platform): string =>
  [os, architecture, variant].filter(Boolean).join('/');
const variantOf = ({ architecture, variant }: Platform): string =>
  variant || (USUAL_VARIANTS.get(architecture) ?? '');
const listed = (names: string[]): string => showText([...new Set(names)].join(', ')) || 'none';

function parsePlatform(text: string | undefined): Platform {
  const [os, architecture, variant = '', ...rest] = (text ?? `linux/${process.arch}`).split('/');
  if (!os || !architecture || rest.length > 0)
    throw invalidOption(
      `--platform is os/architecture[/variant], such as linux/arm64, not "${showText(text!)}"`,
    );
  const isOciName = text !== undefined && architecture === 'ppc64';
  return {
    os,
    architecture: isOciName ? architecture : (ARCHITECTURES.get(architecture) ?? architecture),
    variant,
  };
}

const reader =
  <T>(name: string, schema: v.GenericSchema<unknown, T>) =>
  async (stream: ByteStream): Promise<T> => {
    try {
      const data = await stream.readAll(MAX_JSON_SIZE, () =>
        ociError(`it is larger than the limit of ${MAX_JSON_SIZE >> 20} MiB`),
      );
      return checkShape(schema, parseJson(data, 'INVALID_ARCHIVE'), 'INVALID_ARCHIVE');
    } catch (error) {
      throw error instanceof ComposefsError && error.code === 'INVALID_ARCHIVE'
        ? ociError(`${name}: ${error.message}`)
        : error;
    }
  };

const readBlob = <T>(layout: OciLayout, blob: Descriptor, schema: v.GenericSchema<unknown, T>): Promise<T> =>
  layout.withBlob(blob, reader(`the blob ${blob.digest}`, schema));

async function tagged(layout: OciLayout, tag: string | undefined): Promise<Descriptor[]> {
  const index = await layout.withFile('index.json', reader('index.json', Index));
  if (!index) {
    const isDocker = await layout.withFile('manifest.json', () => Promise.resolve());
    throw ociError(
      `not an OCI layout: it has no index.json${isDocker ? "; it is in Docker's format, so save it with --format oci-archive" : ''}`,
    );
  }
  const { manifests } = index.result;
  const tagsOf = ({ annotations }: Descriptor): string[] => TAG_KEYS.flatMap((key) => annotations[key] ?? []);
  const known = manifests.flatMap((manifest) => tagsOf(manifest).slice(0, 1));
  if (tag === undefined) {
    if (new Set(known).size > 1)
      throw invalidOption(
        `it holds several images; choose one with oci:PATH:TAG. The tags are: ${listed(known)}`,
      );
    return manifests;
  }
  // Podman records a whole name, such as localhost/app:latest.
  const exact = manifests.filter((manifest) => tagsOf(manifest).includes(tag) || manifest.digest === tag);
  const found =
    exact.length > 0
      ? exact
      : manifests.filter((manifest) =>
          tagsOf(manifest).some((name) => name.endsWith(`:${tag}`) || name.endsWith(`/${tag}`)),
        );
  if (found.length === 0)
    throw new ComposefsError('NOT_FOUND', `it has no tag "${showText(tag)}". The tags are: ${listed(known)}`);
  return found;
}

async function expandIndexes(layout: OciLayout, descriptors: Descriptor[]): Promise<Descriptor[]> {
  const queue = [...descriptors];
  const images = new Map<string, Descriptor>();
  let indexes = 0;
  for (const descriptor of queue) {
    if (/index|manifest\.list/.test(descriptor.mediaType)) {
      if (++indexes > MAX_INDEXES) throw ociError(`it nests more than the limit of ${MAX_INDEXES} indexes`);
      for (const inner of (await readBlob(layout, descriptor, Index)).manifests) queue.push(inner);
    } else if (descriptor.platform?.os !== 'unknown') {
      // The platform "unknown" marks an attestation.
      images.set(descriptor.digest, descriptor);
    }
  }
  return [...images.values()];
}

/** `platform` comes back set if it took part in the choice, so that a pin can record it. */
export async function chooseImage(
  layout: OciLayout,
  tag: string | undefined,
  asked: string | undefined,
): Promise<{ layers: Descriptor[]; platform?: string }> {
  const wanted = parsePlatform(asked);
  const images = await expandIndexes(layout, await tagged(layout, tag));
  if (images.length === 0) throw ociError('it holds no image');
  const mustChoose = asked !== undefined || images.length > 1;

  const candidates = [];
  for (const image of images) {
    const platform =
      image.platform ?? (await readBlob(layout, (await readBlob(layout, image, Manifest)).config, Platform));
    candidates.push({ image, platform });
  }
  const near = candidates.filter(
    ({ platform }) => platform.os === wanted.os && platform.architecture === wanted.architecture,
  );
  const exact = near.filter(({ platform }) => variantOf(platform) === variantOf(wanted));
  const chosen = !mustChoose ? candidates : exact.length > 0 || wanted.variant ? exact : near;
  if (chosen.length !== 1) {
    const offered = listed(candidates.map(({ platform }) => nameOf(platform)));
    const fault = `it has ${chosen.length === 0 ? 'no image' : 'several images'} for ${showText(nameOf(wanted))}`;
    throw new ComposefsError(
      'NOT_FOUND',
      `${fault}; choose with --platform or a tag. The platforms are: ${offered}`,
    );
  }
  const { config, layers } = await readBlob(layout, chosen[0]!.image, Manifest);
  await readBlob(layout, config, v.unknown());
  return { layers, platform: mustChoose ? (asked ?? nameOf(wanted)) : undefined };
}
