import test from 'ava';
import { seeded } from '../../helpers/random.js';
import { sortByBytes } from '../../helpers/at-once.js';

test('runs sort as Buffer.compare has it, zero bytes included', (t) => {
  const { below, pick } = seeded(1);
  for (const count of [0, 1, 2, 64, 65, 300, 5000]) {
    for (const letters of [[0, 1], [97, 98, 255], [0]]) {
      const runs = Array.from({ length: count }, () => Buffer.alloc(below(12)).map(() => pick(letters)));
      const lengths = runs.map(({ length }) => length);
      let end = 0;
      const starts = lengths.map((length) => (end += length) - length);
      const rows = Int32Array.from(runs.keys()).reverse();
      sortByBytes({ data: Buffer.concat(runs), starts, lengths }, rows);
      t.deepEqual(
        [...rows],
        [...runs.keys()].sort((a, b) => Buffer.compare(runs[a], runs[b])),
      );
    }
  }
});
