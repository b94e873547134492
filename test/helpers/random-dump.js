// Random dumps that lean on the format's edges.
import { seeded } from './random.js';

const escape = (bytes) =>
  [...bytes]
    .map((byte) =>
      byte > 32 && byte < 127 && byte !== 92 && byte !== 61 && byte !== 45
        ? String.fromCharCode(byte)
        : `\\x${byte.toString(16).padStart(2, '0')}`,
    )
    .join('');

const XATTR_NAMES = [
  'user.a',
  'user.b',
  'user.',
  'security.selinux',
  'security.capability',
  'trusted.x',
  'system.posix_acl_access',
  'system.posix_acl_default',
  'system.posix_acl_accessX',
  'lustre.z',
  'other',
  'trusted.overlay.opaque',
  'trusted.overlay.redirect',
  'trusted.overlay.metacopy',
  'trusted.overlay.overlay.x',
  'user.overlay.redirect',
  'trusted.zzz',
];

export function randomDump(seed) {
  const { below, chance, pick, bytes } = seeded(seed);
  const text = (length) => escape(bytes(length).map((byte) => (byte === 0 || byte === 47 ? 97 : byte)));
  const times = chance(0.5)
    ? ['0.0']
    : ['0.0', '1700000000.0', '1700000000.999999999', '-5.1', '8589934592.7'];
  const digests = Array.from({ length: 6 }, () => bytes(32).toString('hex'));
  const xattrs = () => {
    const many = chance(0.02)
      ? Array.from({ length: 125 + below(10) }, (_, index) => ` ${pick(['trusted', 'security'])}.n${index}=v`)
      : [];
    const value = () =>
      chance(0.7) ? pick(['', 'y', 'same']) : escape(bytes(pick([1, 7, 40, 2000, 3900 + below(300)])));
    return [
      ...many,
      ...Array.from({ length: pick([0, 0, 0, 1, 2, 5]) }, () => ` ${pick(XATTR_NAMES)}=${value()}`),
    ].join('');
  };
  const line = (path, size, type, { nlink = 1, rdev = 0, payload = '-', content = '-', digest = '-' } = {}) =>
    [
      path,
      size,
      (type | below(0o10000)).toString(8),
      nlink,
      pick([0, 0, 1000, 65535, 65536]),
      pick([0, 0, 4294967295]),
      rdev,
      pick(times),
      payload,
      content,
      digest,
    ].join(' ') + xattrs();

  const lines = [line('/', 0, 0o40000)];
  const [directories, files, taken] = [[''], [], new Set()];
  for (let count = pick([0, 3, 30, 300]); count > 0; count--) {
    const name = chance(0.2)
      ? pick(['00', 'ff', '!a', '\\x2db', '.a', '...', '.!'])
      : `n${text(pick([1, 5, 12, 254]))}`;
    const path = `${pick(directories)}/${name}`;
    if (taken.has(path)) continue;
    taken.add(path);
    const kind = pick(['directory', 'inline', 'external', 'external', 'symlink', 'special', 'link']);
    if (kind === 'directory') {
      lines.push(line(path, 4096, 0o40000));
      directories.push(path);
      continue;
    }
    if (kind === 'link' && files.length > 0) lines.push(`${path} 0 @100644 1 0 0 0 0.0 ${pick(files)} - -`);
    else if (kind === 'inline') {
      const size = pick([0, 1, 64, 2048, 2049, 4095, 4096, 4097, 5000, below(5000)]);
      lines.push(
        line(path, size, 0o100000, { content: escape(bytes(size)) || '-', nlink: pick([1, 2, 65536]) }),
      );
    } else if (kind === 'symlink') {
      const size = pick([1, 20, 2049, 3990 + below(106)]);
      lines.push(line(path, size, 0o120000, { payload: text(size) }));
    } else if (kind === 'special') {
      const type = pick([0o10000, 0o20000, 0o60000, 0o140000]);
      lines.push(
        line(path, pick([0, 0, 5, 2 ** 32]), type, { rdev: type & 0o20000 ? pick([0, 259, 4294967295]) : 0 }),
      );
    } else {
      const digest = chance(0.5) ? pick(digests) : bytes(32).toString('hex');
      const size = pick([
        65,
        4097,
        2 ** 32 - 1,
        2 ** 32,
        2 ** 32 + 1,
        2 ** 43,
        2 ** 43 + 1,
        2 ** 52,
        2 ** 53 - below(2 ** 30) * 2 ** 16,
      ]);
      lines.push(
        line(path, size, 0o100000, {
          payload: pick([
            digest.replace(/^../, '$&/'),
            digest.replace(/^../, '$&/'),
            '-',
            text(1 + below(9)),
          ]),
          digest: pick([digest, digest, '-']),
        }),
      );
    }
    files.push(path);
  }
  return `${lines.join('\n')}\n`;
}
