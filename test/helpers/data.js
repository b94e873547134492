import { createCipheriv, hash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The same noise for the same seed. */
export const noise = (length, seed = 0) =>
  createCipheriv('aes-128-ctr', hash('md5', String(seed), 'buffer'), Buffer.alloc(16)).update(
    Buffer.alloc(length),
  );

/** The fs-verity digest, by the plainest reading of its definition. A test holds it to the `fsverity` program. */
export function verity(data, algorithm = 'sha256') {
  let level = data;
  do {
    const hashes = [];
    for (let at = 0; at < level.length; at += 4096)
      hashes.push(hash(algorithm, Buffer.concat([level.subarray(at, at + 4096)], 4096), 'buffer'));
    level = Buffer.concat(hashes);
  } while (level.length > (algorithm === 'sha256' ? 32 : 64));
  const head = Buffer.from([1, algorithm === 'sha256' ? 1 : 2, 12, ...Array(13).fill(0)]);
  head.writeBigUInt64LE(BigInt(data.length), 8);
  return hash(algorithm, Buffer.concat([head, level], 256));
}

export const objectOf = (data, algorithm) => verity(data, algorithm).replace(/^../, '$&/');

/** The objects of a store. It throws if one does not have the digest of its name. */
export function checkedObjects(store) {
  const folders = readdirSync(store).filter((name) => /^[\da-f]{2}$/.test(name));
  const names = folders.flatMap((folder) =>
    readdirSync(join(store, folder)).map((name) => `${folder}/${name}`),
  );
  for (const name of names) {
    const path = join(store, name);
    if (
      !lstatSync(path).isFile() ||
      objectOf(readFileSync(path), name.length > 65 ? 'sha512' : 'sha256') !== name
    )
      throw new Error(`wrong object: ${name}`);
  }
  return names.sort();
}

/** Writes `count` distinct files, and gives the names that their objects must have. */
export function writeFiles(w, folder, count, size = 5000, firstSeed = 0) {
  return Array.from({ length: count }, (_, index) => {
    const data = noise(size + index, firstSeed + index);
    w.write(`${folder}/d${index % 7}/f${index}`, data);
    return objectOf(data);
  }).sort();
}

export async function collect(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}
