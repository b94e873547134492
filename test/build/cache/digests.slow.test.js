import { readFileSync, statSync } from 'node:fs';
import test from 'ava';
import { digest } from '../../../dist/index.js';
import { checkedObjects, noise, verity, writeFiles } from '../../helpers/data.js';
import { ENGINES, MOUNTS, needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';
import { parseCache } from '../../../dist/build/cache/digest-cache.js';
import { untilSettled } from '../../helpers/until.js';

const withCache = needs('a TMPDIR whose times the cache trusts');

async function run(w, options) {
  const result = { hashed: 0, warnings: [] };
  const onProgress = ({ phase, done }) => phase === 'hash' && (result.hashed = done);
  result.digest = (
    await digest(w.path('tree'), {
      cache: w.path('cache'),
      onProgress,
      onWarning: (text) => result.warnings.push(text),
      ...options,
    })
  ).digest;
  return result;
}

withCache('an unchanged file is not hashed again, and the cache is not rewritten', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 5);
  await untilSettled(w.path('tree'));
  const first = await run(w);
  const { ino } = statSync(w.path('cache'));
  t.true(first.hashed > 25_000);
  t.deepEqual(await run(w), { digest: first.digest, hashed: 0, warnings: [] });
  t.is(statSync(w.path('cache')).ino, ino);
});

test('a file that has just changed is not trusted', async (t) => {
  const w = workspace(t);
  w.write('tree/file', noise(5000));
  // A future mtime keeps it unsettled, however slowly this test runs.
  await w.sh('touch -d tomorrow tree/file');
  await run(w);
  t.is((await run(w)).hashed, 5000);
});

for (const { engine, env, need } of ENGINES) {
  needs(need)(`${engine}: an edit that keeps the size and restores the mtime is seen`, async (t) => {
    const w = workspace(t, env);
    const objects = writeFiles(w, 'tree', 3);
    await untilSettled(w.path('tree'));
    const before = await w.ok('cfs digest tree --cache cache');
    t.is(await w.ok('cfs build tree image --store store --cache cache'), before);
    t.deepEqual(checkedObjects(w.path('store')), objects);
    await w.sh(
      'touch -r tree/d0/f0 stamp; printf edit | dd of=tree/d0/f0 conv=notrunc status=none; touch -r stamp tree/d0/f0',
    );
    const after = await w.ok('cfs digest tree --cache cache');
    t.not(after, before);
    t.is(after, await w.ok('cfs digest tree'));
  });
}

withCache('diff remembers the files of both its directories', async (t) => {
  const w = workspace(t);
  for (const name of ['a', 'b']) w.write(`${name}/file`, noise(5000, name));
  await untilSettled(w.dir);
  await w.fails('cfs diff a b --cache cache', 1, /^$/);
  t.is((await parseCache(w.read('cache'), 'sha256', {})).count, 2);
});

needs(...MOUNTS)('two images mounted in turn have the same stamps, and are not confused', async (t) => {
  const w = workspace(t);
  for (const name of ['a', 'b']) w.write(`${name}/file`, noise(5000, name));
  const output = await w.unshared(`mkdir mnt; for name in a b; do
      cfs build $name image --store store --use-epoch >/dev/null; cfs export image $name.erofs --store store --format erofs
    done
    cp a.erofs disk; loop=$(losetup -f --show disk); trap 'losetup -d $loop' EXIT
    for name in a b; do
      dd if=$name.erofs of=$loop conv=fsync status=none; mount -t erofs -o ro $loop mnt; cfs dump mnt | grep -o '\\S*$' | tail -1
      cfs digest mnt --cache cache | cmp - <(cfs digest mnt); umount mnt
    done`);
  t.is(output, `${verity(noise(5000, 'a'))}\n${verity(noise(5000, 'b'))}`);
});

withCache('a damaged or foreign cache is ignored with a warning', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 3);
  await untilSettled(w.path('tree'));
  const { digest: expected } = await run(w);
  const good = w.read('cache');
  const cases = [
    [Buffer.from(good).fill(7, 90, 94), /checksum is wrong/],
    [good.subarray(0, 30), /truncated/],
    [Buffer.from(good).fill(9, 16, 17), /format version 9/],
  ];
  for (const [data, pattern] of cases) {
    w.write('cache', data);
    const result = await run(w);
    t.is(result.digest, expected);
    t.regex(result.warnings.join(), pattern);
    t.true(w.read('cache').equals(good));
  }
  t.regex((await run(w, { hash: 'sha512' })).warnings.join(), /not sha512/);

  w.write('cache', 'my notes\n');
  t.regex((await run(w)).warnings.join(), /not a digest cache/);
  t.is(w.text('cache'), 'my notes\n');
});

test('a cache of format 1 still opens', async (t) => {
  const data = readFileSync(`${PROJECT}/fixtures/formats/digests.cache`);
  const stamps = await parseCache(data, 'sha256', {});
  const at = stamps.start(0);
  t.deepEqual(
    [stamps.count, data.readUInt32LE(at + 16), data.toString('hex', at + 48, at + 80)],
    [1, 5000, verity(Buffer.alloc(5000))],
  );
});
