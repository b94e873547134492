// Each target must give a result or a typed error, whatever its input. Some also check that two ways agree.
import assert from 'node:assert/strict';
import { parseCache } from '../../dist/build/cache/digest-cache.js';
import { blake3 } from '../../dist/system/blake3.js';
import { atOnce } from '../../dist/base/steps.js';
import { DumpParser } from '../../dist/formats/dump/parser.js';
import { dumpChunks, listingChunks } from '../../dist/formats/dump/printer.js';
import { Audit } from '../../dist/formats/erofs/check/audit.js';
import { openImage } from '../../dist/formats/erofs/read/image.js';
import { wholeImage } from '../../dist/formats/erofs/write/writer.js';
import { planImage } from '../../dist/build/pipeline/plan.js';
import { ByteStream } from '../../dist/system/streams/byte-stream.js';
import { compressionOf, COMPRESSIONS } from '../../dist/system/compression/formats.js';
import { LOOK_AHEAD, walkedBytes } from '../../dist/system/compression/walk.js';
import { readTar } from '../../dist/build/sources/archive/tree-builder.js';
import { streamSource } from '../../dist/build/sources/stream/source.js';
import { contentOfFiles } from '../../dist/build/sources/plain-files.js';
import { walk } from '../../dist/formats/tree/row.js';
import {
  layOut,
  mapRecords,
  readAsBuilt,
  readAsListed,
  readPath,
  whyNotCanonical,
} from '../helpers/at-once.js';
import { CACHE_INDEX } from './cache-index.js';
import { digestOfLayers, DOCUMENTS } from './documents.js';
import { INSIDE } from './inside.js';
import { OSTREE } from './ostree.js';
import { PACKAGES } from './packages.js';
import { PATCHES } from './patches.js';
import { SMALL } from './small-formats.js';
import { withChecksums } from './tar-checksums.js';
import { tolerate } from './typed.js';

export { handle } from './small-formats.js';
export const WITH_SEEDS = {
  ...SMALL,
  ...DOCUMENTS,
  ...PACKAGES,
  ...PATCHES,
  ...OSTREE,
  ...INSIDE,
  'cache-index': CACHE_INDEX,
};

function orRefused(work) {
  try {
    return work();
  } catch (error) {
    return tolerate(error);
  }
}

function parseDump(...chunks) {
  const parser = new DumpParser();
  for (const chunk of chunks) parser.push(chunk);
  return atOnce(parser.finish());
}

/** An image that we wrote must be sound, and must come back from its own dump. */
function checkOwnImage(bytes) {
  const opened = openImage(bytes);
  const audit = new Audit(opened);
  const built = readAsBuilt(opened, audit);
  audit.finish();
  assert.deepEqual(audit.faults, []);
  const version = opened.superblock.formatVersion;
  const again = layOut(parseDump(...dumpChunks(built)), { minVersion: version, maxVersion: version });
  assert(wholeImage(again).equals(bytes), 'the dump of an image gives another image');
}

export function dump(data) {
  const middle = data.length >> 1;
  const children = orRefused(() => parseDump(data.subarray(0, middle), data.subarray(middle)));
  if (children) checkOwnImage(wholeImage(layOut(children, {})));
}

export function image(data) {
  const opened = orRefused(() => openImage(data));
  if (!opened) return;
  orRefused(() => [
    ...dumpChunks(readAsListed(opened)),
    ...listingChunks(readAsListed(opened, ['dir', 'd'])),
  ]);
  orRefused(() => readPath(opened, '/symlink/../d/link', { followsLast: true, levels: 'all' }));
  orRefused(() => mapRecords(opened));
  orRefused(() => {
    const audit = new Audit(opened);
    const built = readAsBuilt(opened, audit);
    [...walk(built)];
    if (audit.faults.length === 0 && opened.superblock.formatVersion < 2) whyNotCanonical(opened, built);
  });
}

export async function tar(input) {
  const data = withChecksums(input);
  const read = async (request) => {
    const tree = await readTar(ByteStream.from([data.subarray(0, 700), data.subarray(700)]), request);
    return contentOfFiles({ kind: 'tar', noun: 'an archive', hasData: true }, tree, request);
  };
  await checkArchive({ name: 'input', read });
}

async function checkArchive(source) {
  const request = { image: { hardlinks: true }, run: { threads: 1 } };
  const prepared = await planImage(source, request).catch(tolerate);
  if (prepared?.traits.hasData)
    checkOwnImage(Buffer.concat(Array.from(prepared.chunks(), (chunk) => Buffer.from(chunk))));
}

/** It goes the whole way of a file, so it also covers the parts of an initramfs and the table of other formats. */
export const cpio = (data) => checkArchive(streamSource(data));

/** A walk over a compressed stream must end, and give just the bytes that it has passed. */
export async function walks(data) {
  const input = ByteStream.from([data.subarray(0, 700), data.subarray(700)]);
  const walk = COMPRESSIONS[compressionOf(data)]?.walk?.(
    Buffer.concat([data], Math.max(data.length, LOOK_AHEAD)),
  );
  const chunks = [];
  if (walk) for await (const chunk of walkedBytes(input, walk)) chunks.push(chunk);
  assert(Buffer.concat([...chunks, await input.read(data.length)]).equals(data));
}

/** The same bytes as a layer over themselves, in each of the ways to read one. */
export async function layer(input) {
  const data = withChecksums(input);
  for (const options of [{ profile: 'composefs-rs' }, { symlinkedParents: 'follow', allowMissingEnd: true }])
    await digestOfLayers([data, data], options).catch(tolerate);
}

export async function cache(data) {
  for (const file of [data, Buffer.concat([data, Buffer.from(await blake3([data], {}), 'hex')])]) {
    const parsed = await parseCache(file, 'sha256', {});
    if (typeof parsed !== 'string')
      for (let id = 0; id < parsed.count; id++) assert(parsed.start(id) + 48 + 32 <= file.length - 32);
  }
}
