// Which old file a new one is patched from.
import test from 'ava';
import { atOnce } from '../../../dist/base/steps.js';
import { pairFiles } from '../../../dist/remote/delta/pairing.js';

/** A file is written as `PATH` or `PATH SIZE`. `kept` has the old paths that are still in the new tree. */
function partnerOf(next, old, kept = []) {
  const fileOf = (text) => ({
    path: text.split(' ')[0],
    size: Number(text.split(' ')[1] ?? 100),
    digest: text,
  });
  const isGone = (path) => !kept.includes(path) && path !== fileOf(next).path;
  return atOnce(pairFiles(old.map(fileOf), [fileOf(next)], isGone)).get(next)?.digest;
}

// The first of the old files is the right one. The others tempt with a likeness, and most with the same size.
for (const [title, next, old, kept] of [
  ['the same path comes first', '/lib/a.so.1', ['/lib/a.so.1 9000', '/lib/a.so.2', '/opt/a.so.1']],
  [
    "a library's version is ignored",
    '/lib/libfoo.so.1.10.1',
    ['/lib/libfoo.so.1.2 900', '/lib/libfoe.so.1.10.1'],
  ],
  [
    "a directory's version is ignored",
    '/modules/6.1.0-10/fs/ext4.ko',
    ['/modules/6.1.0-9/fs/ext4.ko 900', '/modules/6.1.0-9/fs/ext2.ko', '/other/ext4.ko'],
  ],
  [
    'a hash in hex is ignored',
    '/www/3fa9c0de77.app.js',
    ['/www/b01dfacade.app.js 900', '/www/b01dfacade.lib.js'],
  ],
  [
    'a long hash in a directory is ignored',
    '/store/9xk2mzq7w1hs5vrl0pgy4n8j-bash/run',
    ['/store/q3zl8w0ymv6hxr2k7sn1jp5g-bash/run 900', '/store/q3zl8w0ymv6hxr2k7sn1jp5g-dash/run'],
  ],
  [
    "a bundler's hash is ignored",
    '/www/index-BxKa_zQp.js',
    ['/www/index-Dm-wRtYu.js 900', '/www/index-Dm-wRtYu.css', '/www/vendor-BxKa_zQp.js'],
  ],
  ['a file that moved keeps its partner', '/usr/bin/tool', ['/sbin/tool 900', '/usr/bin/tools']],
  [
    'of look-alikes, the nearest size is taken',
    '/d/p9.bin 480',
    ['/d/p2.bin 500', '/d/p1.bin 400', '/d/p3.bin 900'],
  ],
  [
    'of look-alikes, one that is gone is taken',
    '/lib/a.so.3',
    ['/lib/a.so.2 900', '/lib/a.so.1'],
    ['/lib/a.so.1'],
  ],
  ['a look-alike that stays is better than none', '/lib/a.so.3', ['/lib/a.so.1'], ['/lib/a.so.1']],
])
  test(title, (t) => {
    for (const order of [old, old.toReversed()]) t.is(partnerOf(next, order, kept), old[0]);
  });

test('a file that is like no other has no partner', (t) => {
  t.is(partnerOf('/lib/libfoo.so.1', ['/lib/libbar.so.1', '/lib/libfoo.a', '/etc/foo']), undefined);
});

test('an object with several names is paired by the surest', (t) => {
  const files = (...pairs) => pairs.map(([path, digest]) => ({ path, digest, size: 100 }));
  const [old, changed] = [files(['/a1', 'alike'], ['/b', 'same']), files(['/a2', 'new'], ['/b', 'new'])];
  t.is(atOnce(pairFiles(old, changed, () => true)).get('new').digest, 'same');
});
