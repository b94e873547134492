// Random container layers over a few names, so that they often meet, and random options to read them with.
import { gzipSync } from 'node:zlib';
import { noise } from './data.js';
import { blobPath, directories, layerBlob, tarOf } from './layers.js';

const FOLDERS = ['usr', 'usr/lib', 'opt', 'opt/sub'];
const ACL = 'user::rw-,user:7:rwx,group::r--,mask::rwx,other::---';

const RECORDS = [
  { 'SCHILY.xattr.user.a': 'one', 'SCHILY.xattr.trusted.b': '\xff\0' },
  { 'SCHILY.xattr.security.capability': 'cap', 'SCHILY.xattr.security.selinux': 'label' },
  { 'SCHILY.xattr.trusted.overlay.opaque': 'y' },
  { 'LIBARCHIVE.xattr.user.c': 'ZA' },
  { 'SCHILY.acl.access': ACL },
  { 'SCHILY.acl.access': 'user::r--,group::---,other::---', 'SCHILY.acl.default': ACL },
  { mtime: '1700000000.25', uid: '70000' },
];

/** Each gives fields that a profile reads otherwise than GNU tar, or that some options refuse. */
export const ODDITIES = [
  ({ name }) => ({ name: `${name}/`, data: '' }),
  ({ name }) => ({ name: `./${name}` }),
  ({ name }) => ({ name: `/${name}` }),
  ({ name }) => ({ name: 'short', pax: { path: `${name}${'n'.repeat(120)}` } }),
  () => ({ type: 'S', hole: 8192, data: noise(512) }),
  () => ({ type: '0', data: noise(512), pax: { 'GNU.sparse.size': '9000', 'GNU.sparse.map': '4096,512' } }),
  () => ({ type: '7' }),
  () => ({ type: 'D', data: '' }),
  () => ({ globalPax: { uid: '9', 'SCHILY.xattr.user.global': 'g' } }),
  () => ({ globalPax: { comment: 'nothing' } }),
  () => ({ globalPax: { mtime: '5' } }),
  () => ({ uid: 2 ** 31 }),
  () => ({ gid: 2 ** 32 + 5 }),
  () => ({ pax: { uid: String(2 ** 32 + 1) } }),
  () => ({ pax: { gid: '' } }),
  () => ({ pax: { mtime: '-1.5' } }),
  () => ({ mtime: 2 ** 34 }),
  () => ({ mode: 'none' }),
  () => ({ mode: 0o104755 }),
  () => ({ type: '3', data: '', device: [1, 3], pax: { 'SCHILY.devmajor': '5' } }),
  () => ({ pax: { 'SCHILY.acl.access': 'no acl' } }),
  () => ({ pax: { 'SCHILY.acl.access': ACL.replace('7', 'someone') } }),
  () => ({ pax: { 'LIBARCHIVE.xattr.user.c': '!' } }),
  () => ({ pax: { [`SCHILY.xattr.user.${'k'.repeat(300)}`]: 'v' } }),
  () => ({ pax: { 'SCHILY.xattr.user.large': 'v'.repeat(70_000) } }),
];

/** `files` lists the regular files of this layer and the lower ones. */
function randomEntry({ pick, below, chance }, files) {
  const folder = chance(0.04) ? 'link' : pick(FOLDERS);
  const [leaf, size] = [pick(['a', 'b', 'c']), pick([0, 9, 64, 65, 5000, 5000, 70_000])];
  const name = `${folder}/${leaf}`;
  const file = () => {
    files.push(name);
    return { name, data: noise(size, below(4)) };
  };
  const kind = pick([
    ...Array(5).fill(file),
    () => ({ name: pick(FOLDERS), type: '5' }),
    () => ({ name, type: '2', linkname: pick(['a', '../lib', '/opt']) }),
    () => (files.length > 0 ? { name: `${folder}/h${below(9)}`, type: '1', linkname: pick(files) } : file()),
    () => ({ name: `${folder}/.wh.${chance(0.1) ? 'sub' : leaf}` }),
    () => ({ name: `${folder}/.wh.${chance(0.5) ? '.wh..opq' : leaf}` }),
    () => ({ name, type: pick(['3', '4', '6']), device: [below(2), below(2)] }),
  ])();
  const entry = {
    ...kind,
    mode: pick([0o644, 0o755, 0o777, 0o4711]),
    uid: pick([0, 1000]),
    mtime: below(2 ** 31),
    pax: chance(0.3) ? pick(RECORDS) : undefined,
  };
  return chance(0.06) ? { ...entry, ...pick(ODDITIES)(entry) } : entry;
}

function damaged({ pick, below }, data) {
  const at = below(data.length);
  return pick([
    () => data.subarray(0, at),
    () => data.subarray(0, at - (at % 512)),
    () => data.subarray(0, -1024),
    () => Buffer.from(data).fill(data[at] ^ 1, at, at + 1),
    () => Buffer.concat([data, Buffer.from('trailing bytes')]),
  ])();
}

/** Writes the layers of one image, and gives their descriptors. A few are damaged, before or after they got a digest. */
export function writeRandomLayers(w, random) {
  const { below, chance, pick } = random;
  const files = [];
  const layers = Array.from({ length: 1 + below(5) }, (_, index) => {
    const base = directories(...(index === 0 || chance(0.5) ? ['boot', 'sysroot', ...FOLDERS] : []));
    if (index === 0) base.push({ name: 'link', type: '2', linkname: pick(['usr/lib', '/opt']) });
    let data = tarOf([...base, ...Array.from({ length: below(8) }, () => randomEntry(random, files))]);
    if (chance(0.06)) data = damaged(random, data);
    if (chance(0.5)) data = chance(0.03) ? damaged(random, gzipSync(data)) : gzipSync(data);
    const layer = layerBlob(w, data);
    if (data.length > 0 && chance(0.02)) w.write(blobPath(layer), damaged(random, data));
    return layer;
  });
  return chance(0.1) ? [...layers, pick(layers)] : layers;
}

export function randomReadOptions({ pick, chance }, hash) {
  const profile = chance(0.4) ? pick(['composefs-rs', 'container', 'bootc']) : undefined;
  const own = profile
    ? { profile, keepUserXattrs: profile !== 'composefs-rs' && chance(0.5) }
    : { hardlinks: chance(0.5), symlinkedParents: pick([undefined, 'follow', 'replace']) };
  const shaping = pick([
    ...Array(3).fill({}),
    { skipXattrs: true },
    { userXattrs: true },
    { excludeXattrs: ['system.*', 'user.large'] },
    { excludePaths: ['/opt/sub'] },
    { skipDevices: true, normalizeModes: true },
    { allRoot: true, useEpoch: true },
  ]);
  return { hash, ...own, ...shaping };
}
