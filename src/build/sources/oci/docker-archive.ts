// What `docker save` writes. Its old layout and its new one both have a manifest.json.
import * as v from 'valibot';
import { ComposefsError, invalidOption } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import {
  checked,
  isKnownDigest,
  jsonReader,
  ociError,
  type ContainerImage,
  type Decompress,
  type StoredLayer,
  type Work,
} from '../../../remote/oci/blobs.js';
import { Platform } from '../../../remote/oci/documents.js';
import type { OciLayout } from '../../../remote/oci/layout.js';
import { bestFor, nameOf, parsePlatform } from './platform.js';
import { listed, named } from '../../../remote/oci/tags.js';

const Images = v.array(
  v.object({
    Config: v.string(),
    RepoTags: v.nullish(v.array(v.string()), []),
    Layers: v.nullish(v.array(v.string()), []),
  }),
);
const Config = v.object({
  ...Platform.entries,
  rootfs: v.object({
    diff_ids: v.nullish(
      v.array(v.pipe(v.string(), v.check(isKnownDigest, 'a sha256 or sha512 digest is needed'))),
      [],
    ),
  }),
});

type Images = v.InferOutput<typeof Images>;

/** Docker leaves out its own registry, and takes a name with no tag as `latest`. */
const shortName = (name: string): string =>
  name.replace(/^(index\.)?docker\.io\//, '').replace(/^library\//, '');

function choose(images: Images, tag: string | undefined): Images[number] {
  const namesOf = ({ RepoTags }: Images[number]): string[] => RepoTags.map(shortName);
  const spellings = tag === undefined ? [] : [shortName(tag), `${shortName(tag)}:latest`];
  const found =
    spellings.map((name) => named(images, name, namesOf)).find(({ length }) => length > 0) ?? images;
  const known = listed(
    images.flatMap((image, index) => (image.RepoTags.length > 0 ? image.RepoTags : `@${index}`)),
  );
  if (images.length === 0) throw ociError('it holds no image');
  if (tag !== undefined && found === images)
    throw new ComposefsError('NOT_FOUND', `it has no image "${showText(tag)}". The images are: ${known}`);
  if (new Set(found.map(({ Config }) => Config)).size > 1)
    throw invalidOption(
      `it holds several images; choose one with docker-archive:PATH:NAME:TAG. The images are: ${known}`,
    );
  return found[0]!;
}

/** Undefined if the archive has no manifest.json. */
export async function dockerImage(
  layout: OciLayout,
  tag: string | undefined,
  platform: string | undefined,
  decompress: Decompress,
): Promise<ContainerImage | undefined> {
  const images = await layout.withFile('manifest.json', jsonReader('manifest.json', Images));
  if (!images) return undefined;
  const image = choose(images.result, tag);
  const withFile = async <T>(name: string, work: Work<T>): Promise<T> => {
    const found = await layout.withFile(name, work);
    if (!found) throw ociError(`${showText(name)} is missing from the archive`);
    return found.result;
  };

  const hex = /(?:^|[/:])([\da-f]{64})(?:\.json)?$/.exec(image.Config)?.[1];
  const readConfig = <T>(schema: v.GenericSchema<unknown, T>): Promise<T> => {
    const read = jsonReader(showText(image.Config), schema);
    return withFile(image.Config, (stream) =>
      hex ? checked(stream, { digest: `sha256:${hex}` }, read) : read(stream),
    );
  };
  const config = await readConfig(Config);
  if (platform !== undefined && bestFor(parsePlatform(platform), [{ platform: config }]).length === 0) {
    throw new ComposefsError(
      'NOT_FOUND',
      `its image is for ${showText(nameOf(config))}, not for ${showText(platform)}; if it has others, oci-archive:PATH reads them`,
    );
  }
  const { diff_ids: digests } = config.rootfs;
  if (digests.length !== image.Layers.length)
    throw ociError(
      `manifest.json lists ${image.Layers.length} layers, and the configuration ${digests.length}`,
    );
  const layers = image.Layers.map((name, index): StoredLayer => ({
    digest: digests[index]!,
    readStored: (work) => withFile(name, work),
    read: (observe, work) =>
      withFile(name, (stream) =>
        decompress(stream.observed(observe), (plain) =>
          checked(plain, { digest: digests[index]! }, (data) =>
            work(Object.assign(data, { isUnpacked: plain.isUnpacked })),
          ),
        ),
      ),
  }));
  return { layers, config: () => readConfig(v.unknown()), annotations: {} };
}
