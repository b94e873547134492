// zip files: what differs in two, what will vary in one, and the rule.
import test from 'ava';
import { joined, zipOf, zipTimes } from '../../../helpers/inside-samples.js';
import {
  BUILT,
  causes,
  checkNoChangeHides,
  foreseen,
  isNoise,
  LATER,
  patched,
  placesOf,
  ruled,
  shortHash,
} from '../../../helpers/inside.js';

/** In MS-DOS's form: 1980-01-01, and a day after the build. */
const [FIRST_DAY, NEXT_DAY] = [0x210000, 0x576fb1aa];
const named = (...names) => names.map((name) => ({ name, data: 'x' }));

const entriesAt = (seconds) => [
  { name: 'a', data: 'text', extra: zipTimes(seconds) },
  { name: 'b', data: 'more', method: 8, isStreamed: true, extra: '\xfe\xca\0\0' },
];

for (const [form, prefix, options] of [
  ['a zip file', '', { comment: 'note' }],
  ['a zip64 file', '', { is64: true }],
  ['a zip file after a script', '#!/bin/sh\n', { gap: 'dead' }],
])
  test(`no changed byte of ${form} passes for noise`, async (t) => {
    const a = joined(prefix, zipOf(entriesAt(BUILT), options));
    const b = joined(prefix, zipOf(entriesAt(LATER), { ...options, time: NEXT_DAY }));
    const after = (part, offset, length) => placesOf(b, part).map(([at]) => [at + offset, length]);
    const noise = [
      // The version that a reader needs, and the times.
      ...[after('PK\x03\x04', 4, 1), after('PK\x03\x04', 10, 4)],
      ...[after('PK\x01\x02', 6, 1), after('PK\x01\x02', 12, 4)],
      ...[after('UT', 5, 4), after('\x01\0\x18\0', 4, 24)],
      // The spare bits of the deflate block.
      after('more', -5, 1),
    ].flat();
    await checkNoChangeHides(t, a, b, { noise });
  });

test('entries that are changed, added, removed or moved are named', async (t) => {
  const file = zipOf(named('a', 'b'));
  const against = (entries) => causes(file, zipOf(entries));
  t.deepEqual(await against([...named('a'), { name: 'b', data: 'y' }]), ['b:text']);
  t.deepEqual(await against(named('a', 'c')), ['b:member-removed', 'c:member-added']);
  t.deepEqual(await against(named('b', 'a')), ['member-order']);
  t.deepEqual(await against([...named('a'), { name: 'b', data: 'x', method: 8 }]), ['b:compression']);
  t.deepEqual(await against([...named('a'), { name: 'b', data: 'x', mode: 0o100755 }]), ['b:member-mode']);
});

test('an entry that needs a newer reader is a real change', async (t) => {
  const later = zipOf(named('a'), { time: NEXT_DAY });
  for (const at of [4, later.indexOf('PK\x01\x02') + 6])
    t.false(await isNoise(zipOf(named('a')), patched(later, at, [63])));
});

test('the order in a jar is no noise where Java goes by it', async (t) => {
  for (const names of [
    ['META-INF/MANIFEST.MF', 'A.class'],
    ['lib/a.jar', 'lib/b.jar'],
  ])
    t.deepEqual(await causes(zipOf(named(...names)), zipOf(named(...names.toReversed()))), [
      'jar-layout',
      'member-order',
    ]);
  const fat = (time, method) => zipOf([{ name: 'a.jar', data: zipOf(named('a'), { time }), method }]);
  t.deepEqual(await causes(fat(FIRST_DAY, 0), fat(NEXT_DAY, 8)), ['a.jar!a:zip-time', 'jar-layout']);
});

test('an entry with a fixed time is still searched for what will vary', async (t) => {
  const properties = { name: 'git.properties', data: 'git.build.time=2023-11-15T10\\:26\\:17+0000\n' };
  const inner = { name: 'a.jar', data: zipOf(named('a')) };
  t.deepEqual(await foreseen(zipOf([properties, inner], { time: FIRST_DAY })), [
    'a.jar!a:zip-time',
    'git.properties:build-time',
  ]);
});

test('the rule zip gives these bytes for ever', async (t) => {
  const file = zipOf(entriesAt(LATER), { time: NEXT_DAY });
  t.deepEqual(await ruled(file), zipOf(entriesAt(0), { time: FIRST_DAY }));
  t.deepEqual(await ruled(file, { timeFor: () => BUILT }), zipOf(entriesAt(BUILT)));
  t.is(shortHash(await ruled(file)), '8d7dd74429647bec');
  t.is(shortHash(await ruled(file, { timeFor: () => 2 ** 40 })), '882bf1dd72035ed1');
  t.deepEqual(await ruled(joined('#!/bin/sh\n', file)), joined('#!/bin/sh\n', await ruled(file)));
});

test('the rule zip clamps a local time that is later than the limit in some zone', async (t) => {
  const hoursBefore = (hours) => zipOf(named('a'), { time: 0x576eb1aa - (hours << 11) });
  const timeFor = (seconds) => Math.min(seconds, BUILT);
  t.deepEqual(await ruled(hoursBefore(11), { timeFor }), hoursBefore(0));
  t.is(await ruled(hoursBefore(12), { timeFor }), undefined);
});

for (const [title, file] of Object.entries({
  'a truncated file': zipOf(named('a')).subarray(0, -1),
  'a file with an APK signing block': zipOf(named('a'), { gap: 'APK Sig Block 42' }),
  'a file with a signature in its comment': zipOf(named('a'), { comment: 'signed\0' }),
  'a signed NuGet package': zipOf(named('a', '.signature.p7s')),
  'a Java module': joined('JM\x01\0', zipOf(named('a'))),
  'a .py file with its .pyc': zipOf(named('m.py', 'm.pyc')),
  'compiled Clojure': zipOf(named('core__init.class')),
  'two files that are joined': joined(zipOf(named('a')), zipOf(named('b'))),
  'a file whose headers disagree': patched(zipOf(named('a')), 30, 'b'),
}))
  test(`the rule zip leaves alone ${title}`, async (t) => t.is(await ruled(file), undefined));
