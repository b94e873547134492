// Hostile files: each is past a limit, or gets an answer. Without the limits, these take hours or all memory.
import { deflateRawSync, gzipSync } from 'node:zlib';
import test from 'ava';
import { Look, PastLimit } from '../../../dist/formats/inside/look.js';
import { cpioEntry, cpioOf } from '../../helpers/cpio.js';
import { arOf, gzipOf, joined, packed, zipOf } from '../../helpers/inside-samples.js';
import { causes, foreseen, patched, ruled } from '../../helpers/inside.js';
import { tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const repeated = (data, count) => Buffer.alloc(data.length * count, data);
const isPast = (t, promise, message) => t.throwsAsync(promise, { instanceOf: PastLimit, message });
const MEBIBYTE = Buffer.alloc(1 << 20);

// The tests run one by one, to save memory.
test.serial('a bomb of gzip or zip is past the limit', async (t) => {
  await isPast(t, causes(gzipOf('a'), repeated(gzipSync(MEBIBYTE), 300)), /more than 256 MiB/);
  const data = joined(repeated(deflateRawSync(MEBIBYTE, { finishFlush: 2 }), 300), '\x03\0');
  const stored = zipOf([{ name: 'a', data }]);
  const bomb = patched(patched(stored, 8, [8]), stored.lastIndexOf('PK\x01\x02') + 10, [8]);
  await isPast(t, foreseen(bomb), /more than 256 MiB/);
});

needs('zstd').serial('a bomb of zstd is past the limit', async (t) => {
  const w = workspace(t);
  await w.sh('head -c 300M /dev/zero | zstd -1 >bomb');
  await isPast(t, foreseen(w.read('bomb')), /more than 256 MiB/);
});

test.serial('a look gives up once the clock is 10 s on', async (t) => {
  let now = 0;
  performance.now = () => now;
  t.teardown(() => delete performance.now);
  const look = new Look({}, {});
  now = 10_000;
  await look.pause();
  now++;
  await isPast(t, look.pause(), /more than 10 s/);
  t.throws(() => look.spend(0), { instanceOf: PastLimit });
});

test.serial('eight levels are looked into, and no more', async (t) => {
  const nested = (data, depth) => (depth === 0 ? data : nested(gzipOf(data), depth - 1));
  t.deepEqual(await causes(nested('a', 7), nested('b', 7)), ['text']);
  await isPast(t, causes(nested('a', 8), nested('b', 8)), /nested more than 8/);
  await isPast(t, foreseen(nested('a', 8)), /nested more than 8/);
});

test.serial('a rule takes 200,000 members, and no more', async (t) => {
  const archive = (count) => joined(repeated(cpioEntry({ name: 'a' }), count - 1), cpioOf([]));
  t.truthy(await ruled(archive(200_000)));
  t.is(await ruled(archive(200_001)), undefined);
  await isPast(t, foreseen(archive(200_001)), /more than 200,000 members/);
  const member = arOf([['a/', '']]).subarray(8);
  await isPast(t, foreseen(joined('!<arch>\n', repeated(member, 200_001))), /members/);
  await isPast(t, foreseen('\n'.repeat(200_001), '/etc/shadow'), /lines/);
});

test.serial('a name may have 4,096 bytes, and no more', async (t) => {
  const writers = [
    (name) => cpioOf([{ name }]),
    (name) => zipOf([{ name }]),
    (path) => tarOf([{ name: 'a', pax: { path } }]),
    (name) =>
      arOf([
        ['//', name],
        ['/0', ''],
      ]),
  ];
  for (const write of writers) {
    await t.notThrowsAsync(foreseen(write('./'.repeat(2048))));
    await isPast(t, foreseen(write('a'.repeat(4097))), /bytes in a name/);
  }
});

test.serial('many members with one long name, or one local header, are not understood', async (t) => {
  const library = (mtime) => arOf([['//', 'n'.repeat(4000)], ...Array(1000).fill(['/0', ''])], { mtime });
  t.deepEqual(await causes(library(1), library(2)), ['contents']);
  const one = zipOf([{ name: 'a', extra: '\0'.repeat(60_000) }]);
  const start = one.indexOf('PK\x01\x02');
  const directory = repeated(joined(patched(one.subarray(start, start + 46), 30, [0, 0]), 'a'), 65_000);
  const end = joined('PK\x05\x06', packed('422442', 0, 65_000, 65_000, directory.length, start, 0));
  t.is(await ruled(joined(one.subarray(0, start), directory, end)), undefined);
});

test.serial('an index of symbols, pax records and the objects of a .pyc have a limit', async (t) => {
  await isPast(t, foreseen(arOf([['/', joined('\0\x10\0\0', Buffer.alloc(5 << 20))]])), /symbols/);
  const pax = Object.fromEntries(Array.from({ length: 60_000 }, (_, index) => [`k${index}`, '']));
  await isPast(t, foreseen(repeated(tarOf([{ name: 'a', pax }]).subarray(0, -1024), 17)), /pax records/);
  const pyc = (body) => joined('\xa7\r\r\n', Buffer.alloc(12), 'c', Buffer.alloc(20), body);
  await isPast(t, causes(pyc(joined('(\0\0\x20\0', 'N'.repeat(2 << 20))), pyc('N')), /objects/);
  t.deepEqual(await causes(pyc(')\x01'.repeat(100_000)), pyc('N')), ['contents']);
});

test.serial('a long path in place of many short ones is just other text', async (t) => {
  t.deepEqual(await causes('/a '.repeat(200_000), `/${'b'.repeat(250)}`.repeat(30)), ['text']);
});

test.serial('a change after very many paths or times does not pass for noise', async (t) => {
  const log = (day, end) => `2023-11-${day} `.repeat(200_000) + end;
  t.deepEqual(await causes(log(15, 'a'), log(16, 'b')), ['build-time', 'text']);
  t.deepEqual(await causes('/a '.repeat(200_001), '/b '.repeat(200_001)), ['text']);
});

test.serial('headers that never lead to a key are no key', async (t) => {
  t.deepEqual(await foreseen(`-----BEGIN PRIVATE KEY-----\n${'a: '.repeat(400)}`.repeat(100)), []);
});
