// OCI layouts, written by hand into `layout`.
import { hash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { pythonTar } from './python-tar.js';

export function blob(w, mediaType, data) {
  const bytes = Buffer.isBuffer(data) ? data : Buffer.from(JSON.stringify(data));
  w.write(`layout/blobs/sha256/${hash('sha256', bytes)}`, bytes);
  return {
    mediaType: `application/vnd.oci.image.${mediaType}`,
    digest: `sha256:${hash('sha256', bytes)}`,
    size: bytes.length,
  };
}

export async function manifest(w, platform, ...layers) {
  const [blobs, digests] = [[], []];
  for (const entries of layers) {
    await pythonTar(w, 'layer', entries);
    digests.push(`sha256:${hash('sha256', w.read('layer'))}`);
    blobs.push(blob(w, 'layer.v1.tar+gzip', gzipSync(w.read('layer'))));
  }
  const [os, architecture, variant] = platform.split('/');
  const config = blob(w, 'config.v1+json', {
    os,
    architecture,
    variant,
    rootfs: { type: 'layers', diff_ids: digests },
  });
  return {
    ...blob(w, 'manifest.v1+json', { schemaVersion: 2, config, layers: blobs }),
    platform: { os, architecture, variant },
    parts: [config, ...blobs],
  };
}

/** The manifest of a tag in a layout, with its configuration in place of that descriptor. */
export function readImage(w, layout, tag) {
  const json = (path) => JSON.parse(w.text(`${layout}/${path}`));
  const follow = ({ digest }) => json(`blobs/${digest.replace(':', '/')}`);
  const isTagged = ({ annotations }) => annotations['org.opencontainers.image.ref.name'] === tag;
  const found = follow(json('index.json').manifests.find(isTagged));
  return { ...found, config: follow(found.config) };
}

export function writeIndex(w, tags) {
  w.write('layout/oci-layout', '{"imageLayoutVersion":"1.0.0"}');
  return w.write(
    'layout/index.json',
    JSON.stringify({
      schemaVersion: 2,
      manifests: Object.entries(tags).map(([tag, entry]) => ({
        ...entry,
        annotations: { 'org.opencontainers.image.ref.name': tag },
      })),
    }),
  );
}
