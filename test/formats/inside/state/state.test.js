// What an installation leaves: accounts, font caches, databases, logs, ids and keys.
import test from 'ava';
import { joined, packed } from '../../../helpers/inside-samples.js';
import {
  BUILT,
  bytes,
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

const [PASSWD, SHADOW] = ['/etc/passwd', '/etc/shadow'];
const users = (...accounts) =>
  bytes(accounts.map((account) => `${account.replace(':', ':x:')}:9::/:/bin/sh\n`).join(''));

test('no changed byte of a file of accounts passes for noise', async (t) => {
  await checkNoChangeHides(t, users('a:100', 'b:101'), users('b:101', 'a:100'), { path: PASSWD, noise: [] });
  const [a, b] = [19675, 19678].map((day) => bytes(`root:$6$aB$c:${day}:0:99999:7:::\nb:!:1::::::\n`));
  await checkNoChangeHides(t, a, b, { path: SHADOW, noise: [...placesOf(b, '19678'), [b.length - 8, 1]] });
});

test('ids that are dealt anew are named, and are no noise', async (t) => {
  t.deepEqual(await causes(users('a:100', 'b:101'), users('a:101', 'b:100'), PASSWD), ['uid-order']);
  t.deepEqual(await causes(users('a:0', 'b:101'), users('a:101', 'b:0'), PASSWD), ['account']);
  t.false(await isNoise(users('a:100', 'b:101'), users('a:101', 'b:100'), PASSWD));
});

test('the order of accounts is no noise where it decides a lookup', async (t) => {
  for (const other of ['toor:0', '+:5'])
    t.false(await isNoise(users('root:0', other), users(other, 'root:0'), PASSWD));
});

test('a salt, a lock, day 0 and the day of an ageing password are no noise', async (t) => {
  for (const [a, b, cause] of [
    ['$6$aB$c:1:0:', '$6$cD$e:1:0:', 'shadow-salt'],
    ['$6$aB$c:1:0:', '!$6$cD$e:1:0:', 'account'],
    ['*:19675:0:', '*:0:0:', 'account'],
    ['*:19000:0:90', '*:19675:0:90', 'shadow-expiry'],
  ]) {
    const files = [a, b].map((fields) => `u:${fields}:7:::\n`);
    t.deepEqual(await causes(...files, SHADOW), [cause]);
    t.false(await isNoise(...files, SHADOW));
  }
});

test('a recent day and a random salt will vary', async (t) => {
  t.deepEqual(await foreseen('u:$6$aB3d$c:19676:0:99999:7:::\n', SHADOW), ['shadow-day', 'shadow-salt']);
  t.deepEqual(await foreseen('u:$6$fixed$c:19000:0:99999:7:::\n', SHADOW), []);
});

test('the rule shadow gives these bytes for ever', async (t) => {
  const kept = 'ageing:*:19678:0:90:7:::\nnew:!:0:0:99999:7:::\nnone:*:::::::\nshort:*:19678\n';
  const fileAt = (day) => bytes(`a:*:${day}:0:99999:7:::\nb:!:${day}::::::\n${kept}c:\xff:${day}:0:-1:7:::`);
  t.deepEqual(await ruled(fileAt(19678), { path: SHADOW }), fileAt(1));
  t.deepEqual(await ruled(fileAt(19678), { path: '/etc/shadow-', timeFor: () => BUILT }), fileAt(19675));
});

const cacheAt = (seconds, nanoseconds = 0) =>
  joined(
    packed('448888888', 0xfc02fc04, 8, 80, 64, 72, 0, 72, seconds, nanoseconds),
    '/fonts\0\0',
    'patterns',
  );

function bigEndian32(seconds) {
  const header = packed('4444444444', 0xfc02fc04, 7, 48, 40, 48, 0, 48, seconds, 0, 0).swap32();
  return joined(header, '/fonts\0\0');
}

test('no changed byte of a font cache passes for noise', async (t) => {
  const noise = [
    [48, 4],
    [56, 8],
  ];
  await checkNoChangeHides(t, cacheAt(BUILT, 5), cacheAt(LATER, 6), { noise });
  await checkNoChangeHides(t, bigEndian32(BUILT), bigEndian32(LATER), { noise: [[28, 12]] });
});

test('the rule fontconfig gives these bytes for ever', async (t) => {
  const edit = (cache, fonts) =>
    ruled(cache, { neighbour: (path) => (path === '/fonts' ? fonts : neighbourAt(LATER, 7)) });
  const fonts = neighbourAt(BUILT, 7, { nanoseconds: 5 });
  t.deepEqual(await edit(cacheAt(BUILT, 5), fonts), cacheAt(7));
  t.deepEqual(
    await edit(cacheAt(BUILT, 5), neighbourAt(BUILT, 7)),
    cacheAt(7),
    'an archive has no nanoseconds',
  );
  t.deepEqual(await edit(bigEndian32(BUILT), neighbourAt(BUILT, 7)), bigEndian32(7));
  t.is(await edit(cacheAt(BUILT, 4), fonts), 'left-out', 'it is stale');
  t.is(await edit(cacheAt(7), fonts), undefined, 'it was made for the image');
  t.deepEqual(await edit(cacheAt(BUILT, 5), undefined), cacheAt(0), 'its fonts are not in the tree');
  const unmoved = (path) => (path === '/file' ? neighbourAt(LATER, LATER) : undefined);
  t.is(await ruled(cacheAt(BUILT, 5), { neighbour: unmoved }), undefined, 'nor does an option move its time');
  const mounted = cacheAt(BUILT, 4);
  mounted.write('/o/fonts\0', 64);
  const inTree = (path) => ({ '/fonts': fonts, '/file': neighbourAt(LATER, 7) })[path];
  t.is(
    await ruled(mounted, { neighbour: inTree }),
    'left-out',
    'it is stale in a tree that is mounted at /o',
  );
  t.is(await edit(cacheAt(BUILT, 5).subarray(0, -1), fonts), undefined);
});

test('no changed byte of an SQLite database passes for noise', async (t) => {
  const empty = joined('SQLite format 3\0\x02\0', Buffer.alloc(1006));
  const [a, b] = [1, 2].map((count) => patched(patched(empty, 27, [count]), 95, [count]));
  await checkNoChangeHides(t, a, b, {
    noise: [
      [24, 4],
      [92, 8],
    ],
  });
  t.deepEqual(await causes(a, joined(b, Buffer.alloc(512))), ['sqlite-pages']);
});

test('a log differs in its times, or in more', async (t) => {
  const log = '/var/log/dpkg.log';
  t.deepEqual(await causes('2023-11-15 10:00:00 a\n', '2023-11-18 11:00:07 a\n', log), ['log-time']);
  t.deepEqual(await causes('2023-11-15 10:00:00 a\n', '2023-11-18 11:00:07 b\n', log), ['log']);
  t.deepEqual(await causes('a\0', 'b\0', log), ['log']);
});

test('the rules that go by a path take just these files', async (t) => {
  const id = `${'a'.repeat(32)}\n`;
  const outcomes = {
    emptied: ['/var/log/apt/term.log', '/var/log/configure', '/etc/machine-id', '/usr/etc/machine-id'],
    'left-out': [
      ...[
        `/var/log/journal/${id.trim()}/system.journal`,
        '/var/lib/dbus/machine-id',
        '/var/cache/ldconfig/aux-cache',
      ],
      ...['key', 'rsa_key.pub', 'ed25519_key-cert.pub'].map((name) => `/etc/ssh/ssh_host_${name}`),
    ],
    kept: [
      '/var/log/README',
      '/var/log/ssh/config',
      '/var/login',
      '/etc/ld.so.cache',
      '/etc/ssh/ssh_config',
      '/srv/etc/machine-id',
    ],
  };
  for (const [outcome, paths] of Object.entries(outcomes))
    for (const path of paths)
      t.deepEqual(
        (await ruled(id, { path })) ?? 'kept',
        outcome === 'emptied' ? Buffer.alloc(0) : outcome,
        path,
      );
  t.is(await ruled('uninitialized\n', { path: '/etc/machine-id' }), undefined);
});
