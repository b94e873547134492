// gzip files: what differs in two, what will vary in one, and the rule.
import test from 'ava';
import { cpioOf } from '../../../helpers/cpio.js';
import { gzipOf, joined } from '../../../helpers/inside-samples.js';
import {
  BUILT,
  causes,
  checkNoChangeHides,
  foreseen,
  LATER,
  patched,
  ruled,
} from '../../../helpers/inside.js';

test('no changed byte of a gzip file passes for noise', async (t) => {
  // The flag for text, the time, the level, the system, and the spare bits of the block's first byte.
  await checkNoChangeHides(t, gzipOf('text', BUILT), gzipOf('text', LATER), { noise: [[3, 8]] });
  const members = (time) => joined(gzipOf('one', time, true), gzipOf('two', time, true), '\0\0');
  const noise = [28, 72].map((at) => [at, 1]);
  await checkNoChangeHides(t, members(BUILT), members(LATER), { noise });
});

test('a change of the text is named beside the time', async (t) => {
  t.deepEqual(await causes(gzipOf('a', BUILT), gzipOf('b', LATER)), ['gzip-time', 'text']);
});

test('what follows the stream is compared too', async (t) => {
  const initramfs = (data) => joined(gzipOf('a'), '\0\0\0\0', cpioOf([{ name: 'init', data }]));
  t.deepEqual(await causes(initramfs('a'), initramfs('b')), ['init:text']);
});

test('any time in a new file will vary, but no time in an old one', async (t) => {
  t.deepEqual(await foreseen(gzipOf('a', 5)), ['gzip-time']);
  t.deepEqual(await foreseen(gzipOf('a', 0)), []);
  t.deepEqual(await foreseen(gzipOf('a', 5), '/file', false), []);
});

test('the rule gzip gives these bytes for ever', async (t) => {
  const file = joined(gzipOf('a', LATER, true), gzipOf('b', 0), gzipOf('c', 5), '\0');
  t.is(
    (await ruled(file, { timeFor: (seconds) => Math.min(seconds, BUILT) })).toString('hex'),
    '1f8b081e00f1536500030400414200006e616d65006e6f746500d13a010100feff6143beb7e8010000001f8b0800000000000003010100feff62f9efbe71010000001f8b0800050000000003010100feff636fdfb9060100000000',
  );
});

test('the rule gzip leaves alone what it does not fully understand', async (t) => {
  const file = gzipOf('text', BUILT);
  t.deepEqual(await ruled(file), gzipOf('text', 0));
  for (const odd of [
    file.subarray(0, -1),
    patched(file, 16, 'X'),
    patched(file, 3, [0x20]),
    joined(file, 'more'),
  ])
    t.is(await ruled(odd), undefined);
});
