// An image with its objects, as an OCI artifact: its media types and its index.
// docs/artifact.md describes it. What one release wrote every later one reads.
import { ComposefsError } from '../../base/errors.js';
import { forEach, type Steps } from '../../base/steps.js';

const type = (name: string): string => `application/vnd.composefs-toolchain.${name}`;

/** The start of the artifact's type in every version, by which a newer format is recognised. */
export const FAMILY = type('artifact.v');
/** Version 2 is an archive that leaves out what its patches make. A reader of version 1 could not use it. */
export type ArtifactVersion = 1 | 2;
export const artifactType = (version: ArtifactVersion): string => FAMILY + version;
export const configType = (version: ArtifactVersion): string => `${artifactType(version)}+json`;
export const TYPES = {
  image: type('image.v1'),
  index: type('index.v1'),
  pack: type('pack.v1'),
  imagePatch: type('image-patch.v1'),
  patches: type('patches.v1'),
  patchList: type('patch-list.v1'),
  uki: type('uki.v1'),
  signature: 'application/vnd.composefs.signature.v1+pkcs7',
};
/** The names of our annotations. */
export const KEYS = {
  digest: 'composefs-toolchain.digest',
  size: 'composefs-toolchain.size',
  base: 'composefs-toolchain.base',
};

export const MAX_INDEX = 2 ** 29;
/** Each base adds three layers, and registries limit those. */
export const MAX_BASES = 32;

export const artifactError = (fault: string): ComposefsError => new ComposefsError('INVALID_ARCHIVE', fault);

/** The most bytes that a deflate stream needs for data of this size. */
export const mostPacked = (size: number): number => size + Math.ceil(size / 256) + 64;

/** One object in a pack. */
export interface Packed {
  digest: string;
  offset: number;
  length: number;
}

const MAGIC = 'cfs pack index 1';
const LENGTH_SIZE = 6;

export const indexEntrySize = (digest: string): number => 1 + digest.length / 2 + LENGTH_SIZE;

export function* formatIndex(packs: readonly (readonly Packed[])[]): Steps<Buffer> {
  const parts = [Buffer.from(MAGIC)];
  for (const objects of packs) {
    const data = Buffer.alloc(objects.reduce((size, { digest }) => size + indexEntrySize(digest), 4));
    let at = data.writeUInt32LE(objects.length);
    yield* forEach(objects, ({ digest, length }) => {
      at = data.writeUInt8(digest.length / 2, at);
      at = data.writeUIntLE(length, at + data.write(digest, at, 'hex'), LENGTH_SIZE);
    });
    parts.push(data);
  }
  return Buffer.concat(parts);
}

/** Reads the index into each pack's objects. `sizes` are those of the manifest's packs, which the objects must fill. */
export function* parseIndex(data: Buffer, sizes: readonly number[]): Steps<Packed[][]> {
  let at = 0;
  const refuse = (fault: string): never => {
    throw artifactError(`its index is damaged at offset ${at}: ${fault}`);
  };
  const take = (length: number): number =>
    at + length > data.length ? refuse('it is truncated') : (at += length) - length;
  if (data.toString('latin1', take(MAGIC.length), at) !== MAGIC) refuse('it is not an index');
  const packs = [];
  for (const size of sizes) {
    const objects: Packed[] = [];
    let offset = 0;
    for (let left = data.readUInt32LE(take(4)); left > 0; left--) {
      const digestSize = data[take(1)]!;
      if (digestSize !== 32 && digestSize !== 64) refuse('a digest has neither 32 nor 64 bytes');
      const digest = data.toString('hex', take(digestSize), at);
      const length = data.readUIntLE(take(LENGTH_SIZE), LENGTH_SIZE);
      if (length === 0) refuse('an object has no bytes');
      objects.push({ digest, offset, length });
      offset += length;
      if (left % 4096 === 0) yield;
    }
    if (offset !== size) refuse(`the objects of a pack have ${offset} bytes, and the pack has ${size}`);
    packs.push(objects);
  }
  return at === data.length ? packs : refuse('it lists more packs than the manifest');
}
