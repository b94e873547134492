// The parsers that read files, each with its seeds. Their inputs are written to a scratch directory.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { atOnce } from '../../dist/base/steps.js';
import { parseListing } from '../../dist/system/engine/portable/getfattr.js';
import { digest } from '../../dist/api/digest.js';
import { Tree } from '../../dist/api/tree.js';
import { onlyListed } from '../../dist/remote/fetch/path-list.js';
import { readPins } from '../../dist/check/pin/file.js';
import { pull } from '../../dist/api/pull.js';
import { findCredentials } from '../../dist/remote/registry/credentials.js';
import { texts, tolerate, typed } from './typed.js';

const OCI = 'application/vnd.oci.image';
const ARTIFACT = 'fixtures/formats/artifact-1.tar';
const scratch = mkdtempSync(join(tmpdir(), 'cfs-fuzz-'));
const layout = join(scratch, 'layout');
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

function write(name, data) {
  writeFileSync(join(scratch, name), data);
  return join(scratch, name);
}

function clearLayout() {
  rmSync(layout, { recursive: true, force: true });
  mkdirSync(join(layout, 'blobs/sha256'), { recursive: true });
  write('layout/oci-layout', '{"imageLayoutVersion":"1.0.0"}');
}

function addBlob(data) {
  const hex = createHash('sha256').update(data).digest('hex');
  write(`layout/blobs/sha256/${hex}`, data);
  return { digest: `sha256:${hex}`, size: Buffer.byteLength(data) };
}

/** An object with a `blob` becomes a descriptor of that, so that a changed document still has the right digest. */
const sealed = (document, known = {}) =>
  JSON.stringify(document ?? null, (_, value) => {
    if (value?.blob === undefined) return value;
    const { blob, ...rest } = value;
    const isKnown = typeof blob === 'string' && Object.hasOwn(known, blob);
    return { ...addBlob(isKnown ? known[blob] : sealed(blob, known)), ...rest };
  });

const manifestOf = (layers, platform = { os: 'linux', architecture: 'amd64' }) => ({
  mediaType: `${OCI}.manifest.v1+json`,
  platform,
  blob: {
    schemaVersion: 2,
    config: { mediaType: `${OCI}.config.v1+json`, blob: platform },
    layers: layers.map((blob) => ({ mediaType: `${OCI}.layer.v1.tar`, blob })),
  },
});

export function digestOfLayers([lower, upper], options) {
  clearLayout();
  write(
    'layout/index.json',
    sealed({ schemaVersion: 2, manifests: [manifestOf(['lower', 'upper'])] }, { lower, upper }),
  );
  return digest(`oci:${layout}`, { ...options, threads: 1 });
}

function parsed(data) {
  try {
    return JSON.parse(data);
  } catch {
    return undefined;
  }
}

const json =
  (...all) =>
  () =>
    all.map((document) => Buffer.from(JSON.stringify(document)));
const EMPTY = Buffer.alloc(1024);
const EMPTY_DIGEST = `sha256:${createHash('sha256').update(EMPTY).digest('hex')}`;

let artifact;
function artifactParts() {
  const read = (name) => execFileSync('tar', ['-xOf', ARTIFACT, name]);
  const blobOf = (descriptor) => read(`blobs/${descriptor.digest.replace(':', '/')}`);
  const manifest = JSON.parse(blobOf(JSON.parse(read('index.json')).manifests[0]));
  return { manifest, blobs: [manifest.config, ...manifest.layers].map(blobOf) };
}

export const DOCUMENTS = {
  oci: {
    isJson: true,
    seeds: json(
      {
        schemaVersion: 2,
        manifests: [{ ...manifestOf(['empty']), annotations: { 'org.opencontainers.image.ref.name': 'a' } }],
      },
      {
        schemaVersion: 2,
        manifests: [
          {
            mediaType: `${OCI}.index.v1+json`,
            blob: {
              schemaVersion: 2,
              manifests: [
                manifestOf([], { os: 'linux', architecture: 'arm', variant: 'v7' }),
                { ...manifestOf([]), artifactType: 'a/b' },
                manifestOf(['empty', 'empty']),
              ],
            },
          },
        ],
      },
    ),
    async run(data) {
      clearLayout();
      write('layout/index.json', parsed(data) === undefined ? data : sealed(parsed(data), { empty: EMPTY }));
      for (const [tag, platform] of [[''], [':a'], ['', 'linux/arm/v8']])
        await digest(`oci:${layout}${tag}`, { platform, threads: 1 }).catch(tolerate);
    },
  },
  saved: {
    isJson: true,
    seeds: json([
      [{ Config: 'config.json', RepoTags: ['docker.io/library/a:latest', 'b:1'], Layers: ['layer.tar'] }],
      { os: 'linux', architecture: 'amd64', rootfs: { diff_ids: [EMPTY_DIGEST] } },
    ]),
    async run(data) {
      clearLayout();
      const documents = parsed(data);
      write('layout/manifest.json', JSON.stringify(documents?.[0]) ?? data);
      write('layout/config.json', JSON.stringify(documents?.[1]) ?? data);
      write('layout/layer.tar', EMPTY);
      for (const [tag, platform] of [[''], [':a'], [':@0', 'linux/amd64']])
        await digest(`docker-archive:${layout}${tag}`, { platform, threads: 1 }).catch(tolerate);
    },
  },
  artifact: {
    isJson: true,
    seeds: () => json((artifact ??= artifactParts()).manifest)(),
    run: typed(async (data) => {
      clearLayout();
      const { manifest, blobs } = (artifact ??= artifactParts());
      blobs.forEach(addBlob);
      const descriptor = { mediaType: manifest.mediaType, ...addBlob(data) };
      write('layout/index.json', JSON.stringify({ schemaVersion: 2, manifests: [descriptor] }));
      const [image, store] = ['layout/image', 'layout/store'].map((name) => join(scratch, name));
      const wanted = manifest.layers[0].annotations['composefs-toolchain.digest'];
      const { ok } = await pull(`oci:${layout}`, image, {
        store,
        digest: wanted,
        threads: 1,
        retries: 0,
        verity: 'off',
      });
      assert.equal(existsSync(image), ok);
    }),
  },
  logins: {
    isJson: true,
    seeds: json({
      auths: {
        'h.io/a': { auth: 'c2VjcmV0OnNlY3JldA==' },
        'https://h.io/v1/': { username: 'u', password: 'secret', identitytoken: '' },
      },
      credHelpers: { 'other.io': 'none' },
      credsStore: '',
    }),
    run: typed(async (data) => {
      // With no PATH, no credential helper can be found and run.
      const { PATH } = process.env;
      Object.assign(process.env, { REGISTRY_AUTH_FILE: write('auth.json', data), PATH: scratch });
      const found = await findCredentials({ host: 'h.io', repository: 'a/b' }, {}).finally(
        () => (process.env.PATH = PATH),
      );
      assert.match(found.credentials?.basic ?? '', /^[\w+/=]*$/);
    }),
  },
  pin: {
    isJson: true,
    seeds: () =>
      ['pin-2', 'pin-2-profile', 'pin-3', 'pin-4', 'pin-5', 'pin-6'].map((name) =>
        readFileSync(`fixtures/formats/${name}.json`),
      ),
    run: typed((data) => readPins(write('pin.json', data), {})),
  },
  paths: {
    seeds: texts('/a/b\\x20c\r\n./a\n\n/ \n'),
    run: typed((data) => {
      const { tree } = atOnce(new Tree().addDirectory('a').addFile('a/b c', '').copy());
      return onlyListed([{ tree, files: [{ row: 2 }] }], write('paths', data), {});
    }),
  },
  getfattr: {
    seeds: texts('# file: ./a\\012b\nuser.a\\075=0x00ff\nuser.b=0x\n\n# file: ./c\nuser.c\n\n'),
    run: (data) => parseListing(data.toString('latin1')),
  },
};
