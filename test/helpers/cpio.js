// cpio archives in the format newc, written byte by byte, for tests that need odd ones.
const padded = (data) => Buffer.concat([data], Math.ceil(data.length / 4) * 4);

/** An entry has the fields of a header, and `data`. With a `checksum` it is in the format crc. */
export function cpioEntry({
  name,
  data = '',
  mode = 0o100644,
  ino = 0,
  uid = 0,
  nlink = 1,
  mtime = 5,
  disk = 0,
  device = [0, 0],
  checksum,
  ...stated
}) {
  const [path, bytes] = [Buffer.from(`${name}\0`, 'latin1'), Buffer.from(data)];
  const { size = bytes.length, nameSize = path.length } = stated;
  const numbers = [ino, mode, uid, 0, nlink, mtime, size, 0, disk, ...device, nameSize, checksum ?? 0];
  const header =
    (checksum === undefined ? '070701' : '070702') +
    numbers.map((n) => n.toString(16).padStart(8, '0')).join('');
  return Buffer.concat([padded(Buffer.concat([Buffer.from(header), path])), padded(bytes)]);
}

export const cpioOf = (entries) =>
  Buffer.concat([...entries, { name: 'TRAILER!!!', mode: 0 }].map(cpioEntry));
