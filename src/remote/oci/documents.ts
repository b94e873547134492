// The JSON documents of the OCI image specification, as far as we read them.
import * as v from 'valibot';

const text = v.nullish(v.string(), '');
const annotations = v.nullish(v.record(v.string(), v.string()), {});

export const Platform = v.object({ os: text, architecture: text, variant: text });

export const Descriptor = v.object({
  mediaType: text,
  artifactType: text,
  digest: v.pipe(
    v.string(),
    v.regex(/^[\da-z]+([+._-][\da-z]+)*:[\w=-]+$/, 'a sha256 or sha512 digest is needed'),
  ),
  size: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
  data: v.nullish(v.string()),
  urls: v.nullish(v.array(v.string())),
  platform: v.nullish(Platform),
  annotations,
});

export const Index = v.object({ manifests: v.nullish(v.array(Descriptor), []) });

export const Manifest = v.object({
  artifactType: text,
  config: Descriptor,
  layers: v.nullish(v.array(Descriptor), []),
  annotations,
});

export type Platform = v.InferOutput<typeof Platform>;
export type Descriptor = v.InferOutput<typeof Descriptor>;
export type Manifest = v.InferOutput<typeof Manifest>;

export const OCI_MANIFEST = 'application/vnd.oci.image.manifest.v1+json';
export const MANIFEST_TYPES = [OCI_MANIFEST, 'application/vnd.docker.distribution.manifest.v2+json'];
export const CONFIG_TYPES = [
  'application/vnd.oci.image.config.v1+json',
  'application/vnd.docker.container.image.v1+json',
];
export const TAG_KEY = 'org.opencontainers.image.ref.name';

export const isIndexType = (mediaType: string): boolean => /index|manifest\.list/.test(mediaType);
