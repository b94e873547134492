// ELF and PE files: what differs in two, and what will vary in one.
import test from 'ava';
import { cpioOf } from '../../../helpers/cpio.js';
import { gzipOf, joined, packed } from '../../../helpers/inside-samples.js';
import {
  BUILT,
  causes,
  checkNoChangeHides,
  foreseen,
  isNoise,
  LATER,
  placesOf,
} from '../../../helpers/inside.js';

/** An ELF file of 64 bits, with one segment over its first three sections. */
function elfOf({
  id = 'aaaa',
  text = 'Nov 15 2023\x0010:00:00\0',
  debug = '/src/a\0',
  lines = '\x05/K\x02',
} = {}) {
  const sections = [
    ['.note.gnu.build-id', 7, 2, joined(packed('444', 4, 4, 3), 'GNU\0', id)],
    ['.text', 1, 6, '\x31\xc0\xc3'],
    ['.rodata', 1, 2, text],
    ['.debug_str', 1, 0, debug],
    ['.debug_line', 1, 0, lines],
  ];
  const names = `\0${sections.map(([name]) => name).join('\0')}\0.shstrtab\0`;
  sections.push(['.shstrtab', 3, 0, names]);
  let at = 120;
  const headers = sections.map(([name, type, flags, { length }]) =>
    packed('4488884488', names.indexOf(name), type, flags, 0, (at += length) - length, length, 0, 0, 1, 0),
  );
  return joined(
    '\x7fELF\x02\x01\x01'.padEnd(16, '\0'),
    packed('2248884222222', 2, 62, 1, 0, 64, at + 2, 0, 64, 56, 1, 64, 7, 6),
    packed('44888888', 1, 5, 0, 0, 0, 143 + text.length, 143 + text.length, 4096),
    ...sections.map((section) => section[3]),
    Buffer.alloc(2 + 64),
    ...headers,
  );
}

test('no changed byte of an ELF file passes for noise', async (t) => {
  const other = elfOf({ id: 'bbbb', text: 'Nov 18 2023\x0011:00:07\0', debug: '/elsewhere\0' });
  t.deepEqual(await causes(elfOf(), other), ['build-path', 'build-time', 'elf-build-id']);
  const noise = ['bbbb', '18 2023', '11:00:07', 'elsewhere'].flatMap((text) => placesOf(other, text));
  await checkNoChangeHides(t, elfOf(), other, { noise });
});

test('a path is noise only in the debug strings, and only if it is a directory', async (t) => {
  const against = (key, a, b) => causes(elfOf({ [key]: a }), elfOf({ [key]: b }));
  t.deepEqual(await against('text', '/var/work/a\0', '/var/work/b\0'), ['path']);
  t.deepEqual(await against('debug', '/src/a.c\0', '/src/b.c\0'), ['path']);
  t.deepEqual(await against('lines', '\x05/K\x02', '\x05/L\x02'), ['path']);
});

test('the date and a temporary path in a program will vary', async (t) => {
  t.deepEqual(await foreseen(elfOf({ debug: '/tmp/tmp.aB3dE6gH9k\0' })), ['build-path', 'build-time']);
  t.deepEqual(await foreseen(elfOf({ text: 'Nov 15 2003\x0010:00:00\0' })), []);
});

/** A PE file of 64 bits with one section, `.initrd`. Its sizes are rounded to 16 bytes in the file, and 64 in memory. */
function peOf(time, initrd, signature = '') {
  const file = Buffer.alloc(288 + Math.ceil(initrd.length / 16) * 16);
  const put = (at, data) => joined(data).copy(file, at);
  put(0, 'MZ');
  put(60, joined(packed('4', 64), 'PE\0\0', packed('224822', 0x8664, 1, time, 0, 152, 0x22), '\x0b\x02'));
  put(120, packed('44', 64, 16));
  put(144, packed('444', 320 + Math.ceil(initrd.length / 64) * 64, 288, time % 999));
  put(232, packed('44', signature ? file.length : 0, signature.length));
  put(240, joined('.initrd\0', packed('4444', initrd.length, 320, file.length - 288, 288)));
  put(288, initrd);
  return joined(file, signature);
}

test('no changed byte of a PE file passes for noise', async (t) => {
  const [a, b] = [BUILT, LATER].map((time) => peOf(time, gzipOf('text', time), 'signed'));
  // The time, the sum of the sizes, the checksum, the section's length within its padding, and gzip's header.
  const noise = [...[72, 96, 152].map((at) => [at, 4]), [248, 1], [291, 8]];
  await checkNoChangeHides(t, a, b, { noise });
});

test('the member that differs in the initramfs of a UKI is named', async (t) => {
  const uki = (data, mtime) => peOf(0, gzipOf(cpioOf([{ name: 'etc/a', data, mtime }])));
  t.deepEqual(await causes(uki('a', 1), uki('b'.repeat(200), 1)), ['.initrd!etc/a:text']);
  t.deepEqual(await causes(uki('a', 1), uki('a', 2)), ['.initrd!etc/a:cpio-time']);
  t.deepEqual(await foreseen(uki('a', BUILT)), ['.initrd!etc/a:cpio-time']);
});

test('another signature is no noise', async (t) => {
  const [a, b] = ['one', 'two'].map((signature) => peOf(0, 'a', signature));
  t.deepEqual(await causes(a, b), ['pe-signature']);
  t.false(await isNoise(a, b));
});
