// The OCI manifest of an artifact: https://github.com/opencontainers/image-spec/blob/main/manifest.md
import { OCI_MANIFEST } from '../oci/documents.js';
import { artifactType, KEYS, type ArtifactVersion } from './format.js';

/** `base` is for an offline update: the digest of the image whose objects it leaves out. */
export function formatManifest(
  version: ArtifactVersion,
  config: object,
  layers: object[],
  base: string | undefined,
): Buffer {
  return Buffer.from(
    JSON.stringify({
      schemaVersion: 2,
      mediaType: OCI_MANIFEST,
      artifactType: artifactType(version),
      config,
      layers,
      annotations: base === undefined ? undefined : { [KEYS.base]: base },
    }),
  );
}
