// The memory that decompressors share when several layers are read at once.
import { setImmediate as turn } from 'node:timers/promises';
import test from 'ava';
import { Budget } from '../../../dist/base/budget.js';
import { windowOf } from '../../../dist/system/compression/zstd/frames.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

for (const command of ['cat data | zstd', 'cat data | zstd --long=27', 'zstd --long=27 -c data']) {
  needs('zstd')(`the window of "${command}" is the one that zstd lists`, async (t) => {
    const w = workspace(t);
    await w.sh(`head -c 3000000 /dev/zero > data; ${command} > data.zst`);
    const listed = Number(/Window Size: .*\((\d+) B\)/.exec(await w.ok('zstd -lv data.zst'))[1]);
    t.is(windowOf(w.read('data.zst')), listed);
  });
}

test('jobs start in order while they fit the budget, and one that is too large runs alone', async (t) => {
  const budget = new Budget(10);
  const ends = [];
  const jobs = [6, 4, Infinity, 1].map((amount) =>
    budget.take(amount).then((giveBack) => ends.push(giveBack)),
  );
  const started = [];
  for (let index = 0; index < jobs.length; index++) {
    await turn();
    started.push(ends.length);
    ends[index]();
  }
  await Promise.all(jobs);
  t.deepEqual(started, [2, 2, 3, 4]);
});
