import { hash as nodeHash } from 'node:crypto';
import test from 'ava';
import fc from 'fast-check';
import { addon } from '../../../dist/system/process/addon.js';
import { VerityHasher } from '../../../dist/system/verity/hasher.js';
import { noise, verity } from '../../helpers/data.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const HASHES = ['sha256', 'sha512'];

needs('the addon')(
  'every kernel that this processor runs agrees with node:crypto, however full its lanes',
  (t) => {
    const kernels = addon().kernels();
    t.log(kernels.map(({ name, algorithm }) => `${name} ${HASHES[algorithm - 1]}`).join(', '));
    t.true(kernels.length >= 2);
    for (const [index, { name, algorithm }] of kernels.entries()) {
      for (const size of [128, 256, 4096]) {
        for (let count = 1; count <= 35; count++) {
          // At an odd address, since callers' buffers need not be aligned.
          const data = noise(count * size + 1, count).subarray(1);
          const out = Buffer.alloc(count * 32 * algorithm);
          addon().hashBlocks(algorithm, data, size, out, index);
          const expected = Array.from({ length: count }, (_, block) =>
            nodeHash(HASHES[algorithm - 1], data.subarray(block * size, (block + 1) * size)),
          );
          t.is(out.toString('hex'), expected.join(''), `${name}: ${count} of ${size} bytes`);
        }
      }
    }
  },
);

needs('the addon')('the addon refuses buffers that are too short', (t) => {
  t.throws(() => addon().hashBlocks(1, Buffer.alloc(4096), 4096, Buffer.alloc(31)), {
    instanceOf: TypeError,
  });
  t.throws(() => addon().hashBlocks(1, Buffer.alloc(4095), 4096, Buffer.alloc(32)), {
    instanceOf: TypeError,
  });
  t.throws(
    () =>
      addon().batch('hash', {
        errors: new Int32Array(2),
        cancelled: new Uint8Array(1),
        threads: 1,
        paths: Buffer.from('a\0'),
      }),
    { instanceOf: TypeError },
  );
});

// Around a block, a node of either hash, and a node of nodes.
const SIZES = [
  65,
  4095,
  4096,
  4097,
  15 * 4096,
  16 * 4096 + 1,
  2 ** 18,
  2 ** 18 + 1,
  2 ** 19 - 1,
  2 ** 19,
  2 ** 19 + 1,
  2 ** 24,
  2 ** 24 + 1,
  2 ** 26 + 1,
];

for (const { engine, env, need } of ENGINES) {
  needs(need, 'fsverity')(
    `${engine}: files get the digests that fsverity gives, with both hashes and any threads`,
    async (t) => {
      const w = workspace(t, env);
      const sizes = [...SIZES, ...Array.from({ length: 300 }, (_, index) => 66 + index * 97)];
      for (const size of sizes) w.write(`tree/${size}`, noise(size, size));
      for (const [hash, threads] of [
        ['sha256', 1],
        ['sha256', 5],
        ['sha512', 3],
      ]) {
        const dump = await w.ok(`cfs dump tree --hash ${hash} --threads ${threads}`);
        const ours = dump
          .split('\n')
          .slice(1)
          .map((line) => `${hash}:${line.split(' ')[10]} tree${line.split(' ')[0]}`);
        t.deepEqual(
          ours,
          (
            await w.ok([
              'fsverity',
              'digest',
              `--hash-alg=${hash}`,
              ...w.list('tree').map((name) => `tree/${name}`),
            ])
          ).split('\n'),
        );
      }
    },
  );

  needs(need, 'fsverity')(
    `${engine}: measure-file takes empty files, sparse files, symlinks and pipes`,
    async (t) => {
      const w = workspace(t, env);
      await w.sh(
        'touch empty; truncate -s 5000000 sparse; echo data >> sparse; truncate -s 9M sparse; ln -s sparse link',
      );
      const expected = await w.ok('fsverity digest --compact empty sparse sparse sparse');
      t.is(await w.sh('composefs-info measure-file empty sparse link <(cat sparse)'), expected);
    },
  );
}

needs('fsverity')("the tests' own digest function agrees with fsverity", async (t) => {
  const w = workspace(t);
  for (const size of [0, 1, 4096, 4097, 2 ** 19 + 1]) {
    w.write('file', noise(size));
    for (const hash of HASHES)
      t.is(verity(noise(size), hash), await w.ok(`fsverity digest --compact --hash-alg=${hash} file`));
  }
});

test('the streaming hasher takes any mix of data and holes', (t) => {
  const length = fc.oneof(fc.nat(9000), fc.constantFrom(4096, 2 ** 18, 2 ** 19, 2 ** 20 + 5));
  const property = fc.property(
    fc.array(fc.tuple(fc.boolean(), length), { maxLength: 6 }),
    fc.constantFrom(...HASHES),
    (parts, hash) => {
      const hasher = new VerityHasher(hash);
      const data = parts.map(([isHole, size]) => (isHole ? Buffer.alloc(size) : noise(size, size)));
      parts.forEach(([isHole, size], index) =>
        isHole ? hasher.updateZeros(size) : hasher.update(data[index]),
      );
      return hasher.digest() === verity(Buffer.concat(data), hash);
    },
  );
  t.notThrows(() => fc.assert(property, { seed: 3, numRuns: 150 }));

  const hasher = new VerityHasher('sha512').update(Buffer.of(1));
  hasher.updateZeros(2 ** 25 + 7);
  t.is(hasher.digest(), verity(Buffer.concat([Buffer.of(1)], 2 ** 25 + 8), 'sha512'));
});

needs('the addon', 'strace')("a sparse file's holes are not read", async (t) => {
  const w = workspace(t);
  await w.sh('mkdir tree; truncate -s 2G tree/sparse; echo data >> tree/sparse');
  await w.ok('strace -f -qq -P tree/sparse -e trace=pread64 -o trace cfs digest tree');
  t.is(w.text('trace').match(/pread64\(/g).length, 1);
});
