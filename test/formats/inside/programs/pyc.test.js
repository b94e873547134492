// .pyc files: what differs in two, what will vary in one, and the rule.
import test from 'ava';
import { joined, packed } from '../../../helpers/inside-samples.js';
import {
  BUILT,
  causes,
  checkNoChangeHides,
  foreseen,
  isNoise,
  LATER,
  neighbourAt,
  patched,
  placesOf,
  ruled,
} from '../../../helpers/inside.js';

/** A function that returns `a in {1, 2.5}, 1 << 40, b"y"`, as each version compiles its 48 bytes at /one/m.py. */
const COMPILED = {
  3.7: 'Qg0NCgAAAAA4my5rMAAAAOMAAAAAAAAAAAAAAAACAAAAQAAAAHMMAAAAZABkAYQAWgBkAlMAKQNjAQAAAAAAAAABAAAAAwAAAEMAAABzDgAAAHwAZAFrBmQCZANmA1MAKQROPgIAAADpAQAAAOcAAAAAAAAEQGwDAAAAAAAAAAAE8wEAAAB5qQApAdoBYXIEAAAAcgQAAAD6CS9vbmUvbS5wedoBZgEAAABzAgAAAAABcgcAAABOKQFyBwAAAHIEAAAAcgQAAAByBAAAAHIGAAAA2gg8bW9kdWxlPgEAAADzAAAAAA==',
  3.8: 'VQ0NCgAAAAA4my5rMAAAAOMAAAAAAAAAAAAAAAAAAAAAAgAAAEAAAABzDAAAAGQAZAGEAFoAZAJTACkDYwEAAAAAAAAAAAAAAAEAAAADAAAAQwAAAHMOAAAAfABkAWsGZAJkA2YDUwApBE4+AgAAAOkBAAAA5wAAAAAAAARAbAMAAAAAAAAAAATzAQAAAHmpACkB2gFhcgQAAAByBAAAAPoJL29uZS9tLnB52gFmAQAAAHMCAAAAAAFyBwAAAE4pAXIHAAAAcgQAAAByBAAAAHIEAAAAcgYAAADaCDxtb2R1bGU+AQAAAPMAAAAA',
  3.13: '8w0NCgAAAAA4my5rMAAAAOMAAAAAAAAAAAAAAAABAAAAAAAAAPMKAAAAlQBTABoAcgBnASkCYwEAAAAAAAAAAAAAAAMAAAADAAAA8xIAAACVAFUAUwE7AAAAUwJTAzQDJAApBE4+AgAAAOcAAAAAAAAEQOkBAAAAbAMAAAAAAAAAAATzAQAAAHmpACkB2gFhcwEAAAAg2gkvb25lL20ucHnaAWZyCQAAAAEAAABzEwAAAIAA2AkKiGiJHZgHoBTQCSXQAiXzAAAAAE4pAXIJAAAAcgYAAAByCgAAAHIIAAAA2gg8bW9kdWxlPnILAAAAAQAAAHMKAAAA8AMBAQHzAgEBJnIKAAAA',
};
const SIZE = 48;

function pycAt(mtime, { version = '3.13', file = '/one/m.py' } = {}) {
  const [start, end] = Buffer.from(COMPILED[version], 'base64').toString('latin1').split('\x09/one/m.py');
  return patched(joined(start, packed('1', file.length), file, end), 8, packed('4', mtime));
}

for (const version of Object.keys(COMPILED))
  test(`no changed byte of a .pyc of Python ${version} passes for noise`, async (t) => {
    const [a, b] = [pycAt(BUILT, { version }), pycAt(LATER, { version, file: '/other/m.py' })];
    t.deepEqual(await causes(a, b), ['build-path', 'pyc-time']);
    // A string's type may say whether it is interned.
    const strings = ['\x01a', '\x0b/other', '\x01f', '\x08<module>'];
    const types = strings.map((text) => [b.indexOf(text) - 1, 1]);
    // On a late tuple or string of bytes, the bit for references shifts no number that is used.
    const hasOtherBit = (byte, at) =>
      (byte ^ b[at]) === 0x80 && 's)'.includes(String.fromCharCode(byte & 0x7f));
    const mend = (data) => (data.findIndex(hasOtherBit) > b.indexOf('\x01f') ? b : data);
    await checkNoChangeHides(t, a, b, { noise: [[8, 4], ...placesOf(b, '/other'), ...types], mend });
  });

test('a long path is noise, but another name of the file is not', async (t) => {
  t.deepEqual(await causes(pycAt(1), pycAt(1, { file: `/${'d'.repeat(99)}/m.py` })), ['build-path']);
  t.deepEqual(await causes(pycAt(1), pycAt(1, { file: '/one/n.py' })), ['pyc-code']);
});

test('the order in a set is noise, and a reference bit on None is not', async (t) => {
  const file = pycAt(1, { version: '3.8' });
  const [one, half] = ['\xe9\x01\0\0\0', '\xe7\0\0\0\0\0\0\x04\x40'];
  const at = file.indexOf(one, 0, 'latin1');
  t.deepEqual(await causes(file, patched(file, at, half + one)), ['pyc-encoding']);
  t.false(await isNoise(file, patched(file, file.indexOf('N>'), [0xce])));
});

test('another version, kind or source is a real change', async (t) => {
  t.deepEqual(await causes(pycAt(1), pycAt(1, { version: '3.8' })), ['pyc-kind']);
  const hashed = (time) => patched(pycAt(time), 4, [3]);
  t.deepEqual(await causes(pycAt(1), hashed(1)), ['pyc-kind']);
  t.deepEqual(await causes(hashed(1), hashed(2)), ['pyc-source']);
});

test('a recent mtime and a temporary path will vary', async (t) => {
  t.deepEqual(await foreseen(pycAt(BUILT, { file: '/tmp/tmp.aB3dE6gH9k/m.py' })), ['build-path', 'pyc-time']);
  t.deepEqual(await foreseen(pycAt(5)), []);
});

test('the rule pyc gives these bytes for ever', async (t) => {
  const edit = (file, source, path = '/lib/__pycache__/m.cpython-313.opt-1.pyc') =>
    ruled(file, { path, timeFor: () => 9, neighbour: (name) => (name === '/lib/m.py' ? source : undefined) });
  const source = neighbourAt(BUILT, 7, { size: SIZE });
  t.deepEqual(await edit(pycAt(BUILT), source), pycAt(7));
  t.deepEqual(await edit(pycAt(BUILT), source, '/lib/m.pyc'), pycAt(7));
  t.deepEqual(await edit(pycAt(BUILT), undefined), pycAt(9), 'it has no source');
  t.deepEqual(await edit(pycAt(7), source), pycAt(0xffffffff), 'a stale file stays stale');
  t.deepEqual(await edit(pycAt(BUILT), { ...source, size: 1 }), pycAt(0xffffffff));
  t.deepEqual(await edit(pycAt(7), neighbourAt(BUILT, 0xffffffff)), pycAt(0));
  t.is(await edit(pycAt(BUILT), null), undefined, 'its source is outside the tree');
  t.is(await edit(pycAt(BUILT), source, '/cache/lib/m.cpython-313.pyc'), undefined);
  t.is(await edit(patched(pycAt(BUILT), 4, [3]), source), undefined, 'it goes by a hash');
});
