import test from 'ava';
import { digest, dump } from '../../../dist/index.js';
import { collect } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { EXPECTED, optionsOf, unpackVector, vectorPath } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

const DUMP = `/ 0 40755 2 0 0 0 100.5 - - -
/cache 0 40755 2 10 20 0 200.0 - - -
/cache/a.log 1 100644 3 10 20 0 300.0 - x -
/café1.log 0 100644 1 1000 0 0 -5.0 - - -
/keep 0 @100644 1 0 0 0 0.0 /cache/a.log - -
/kept 0 @100644 1 0 0 0 0.0 /cache/a.log - -
`;

async function fields(t, options, ...columns) {
  const text = await collect(dump(workspace(t).write('dump', DUMP), options));
  return text
    .toString()
    .trim()
    .split('\n')
    .map((line) => columns.map((column) => line.split(' ')[column]).join(' '))
    .join(', ');
}

test('owners', async (t) => {
  const owners = (options) => fields(t, { ...options, excludeRegexes: ['log|ke'] }, 4, 5);
  t.is(await owners({ allRoot: true }), '0 0, 0 0');
  t.is(await owners({ forceUid: 5 }), '5 0, 5 20');
  t.is(await owners({ allRoot: true, forceGid: 6 }), '0 6, 0 6');
  t.is(await owners({ uidOffset: 100_000, forceGid: 1, gidOffset: 2 }), '100000 3, 100010 3');
  await t.throwsAsync(owners({ gidOffset: 2 ** 32 - 10 }), {
    message: /\/cache: --gid-offset makes its gid 4294967306/,
  });
  await t.throwsAsync(owners({ uidOffset: -1 }), { message: /\/: --uid-offset makes its uid -1/ });
});

test('times', async (t) => {
  const times = (options) => fields(t, { ...options, excludeRegexes: ['^ke'] }, 7);
  t.is(await times({ timestamp: 150 }), '150.0, 150.0, 150.0, 150.0');
  t.is(await times({ clampMtime: 200 }), '100.5, 200.0, 200.0, -5.0');
  t.is(await times({ clampMtime: 100 }), '100.0, 100.0, 100.0, -5.0');
  t.is(await times({ sourceDateEpoch: 0 }), '0.0, 0.0, 0.0, -5.0');
  t.is(await times({ sourceDateEpoch: 0, clampMtime: 250 }), '100.5, 200.0, 250.0, -5.0');
  t.is(await times({ sourceDateEpoch: 0, timestamp: 7 }), '7.0, 7.0, 7.0, 7.0');
});

test('exclusions, after which a hardlink takes over from its primary name', async (t) => {
  t.is(
    await fields(t, { excludePaths: ['./cache/', 'caf\\xc3\\xa91.log'] }, 0, 2, 3),
    '/ 40755 2, /keep 100644 2, /kept @100644 2',
  );
  t.is(await fields(t, { excludeRegexes: ['\\.log$', '^/kept'] }, 0), '/, /cache, /keep');
  t.is(await fields(t, { excludeRegexes: ['^caf.[[:digit:]]', '^ke'] }, 0), '/, /cache, /cache/a.log');
  for (const options of [
    { excludePaths: ['/'] },
    { excludePaths: ['a/../b'] },
    { excludeRegexes: ['('] },
    { excludeRegexes: [''] },
  ]) {
    await t.throwsAsync(fields(t, options), { code: 'INVALID_OPTION' });
  }
});

test("the options give the C tool's digests from a dump and from an image too", async (t) => {
  const w = workspace(t);
  const archive = vectorPath('trees/tree-1.tar.gz');
  await w.sh(`cfs dump '${archive}' > dump; cfs build '${archive}' image`);
  for (const [flags, expected] of Object.entries(EXPECTED.trees['tree-1']).filter(
    ([text]) => text !== '--hardlinks',
  )) {
    for (const source of ['dump', 'image'])
      t.is((await digest(w.path(source), optionsOf(flags))).digest, expected, `${source} ${flags}`);
  }
});

needs('root')('the same tree with the same options has one digest, however it arrives', async (t) => {
  const w = workspace(t);
  const archive = vectorPath('trees/tree-0.tar.gz');
  await w.sh(
    `${unpackVector('tree-0', 'tree')} cfs dump tree --hardlinks > dump; cfs build tree image --hardlinks`,
  );
  const variants = [
    { excludePaths: ['-', 'a/small-link'] },
    { excludePaths: ['a'], allRoot: true },
    { excludeRegexes: ['file\\d'], uidOffset: 9, clampMtime: 1_650_000_000 },
  ];
  for (const options of variants) {
    const digests = [];
    for (const source of [w.path('tree'), archive, w.path('dump'), w.path('image')])
      digests.push((await digest(source, { ...options, hardlinks: true })).digest);
    t.is(new Set(digests).size, 1, JSON.stringify(options));
  }
});

test('cfs announces SOURCE_DATE_EPOCH, and mkcomposefs and images ignore it', async (t) => {
  const w = workspace(t);
  w.write('dump', DUMP);
  const env = { SOURCE_DATE_EPOCH: '150' };
  const plain = await w.ok('cfs build dump image');
  const clamped = await w.fails(
    'cfs digest dump',
    0,
    /SOURCE_DATE_EPOCH is set, so mtimes are clamped to 150/,
    { env },
  );
  t.is(clamped.stdout, await w.ok('cfs digest dump --clamp-mtime 150'));
  t.not(clamped.stdout, plain);
  t.is(await w.ok('mkcomposefs --from-file dump --print-digest-only', { env }), plain);
  t.is(await w.ok('cfs digest image', { env }), plain);
  await w.fails('cfs digest dump', 2, /SOURCE_DATE_EPOCH must be a whole number/, {
    env: { SOURCE_DATE_EPOCH: 'today' },
  });
});
