// How the kernel reads an EROFS export: its indexes, its clusters and its xattrs.
import test from 'ava';
import { exportImage, Tree } from '../../../dist/index.js';
import { noise } from '../../helpers/data.js';
import { MOUNTS, needs } from '../../helpers/needs.js';
import { seeded } from '../../helpers/random.js';
import { ROOT_LINE } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

const MOUNT = 'mkdir -p mnt; mount -t erofs -o ro,loop out.erofs mnt';
const MIB = 1 << 20;

/** It shrinks to about a half. */
function mixed(size, seed) {
  const data = Buffer.from(noise(size, seed));
  for (let at = 0; at < size; at += 512) data.fill(32, at, Math.min(size, at + 256));
  return data;
}

/** Files too large for fragments, which end at each kind of place in a cluster, with twins and with xattrs. */
function writeLargeFiles(w) {
  for (const rest of [0, 1, 4095, 4096, 4097, 8192, 8193, 12_289, 65_535]) {
    const size = 131_072 + rest;
    w.write(`tree/text-${rest}`, Buffer.alloc(size, `line ${rest}\n`));
    w.write(`tree/noise-${rest}`, noise(size, rest));
    w.write(`tree/both-${rest}`, Buffer.concat([mixed(65_536, rest), noise(size - 65_536, rest)]));
    for (const name of ['mixed', 'twin']) w.write(`tree/${name}-${rest}`, mixed(size, rest));
  }
  for (const name of ['long', 'long-twin']) w.write(`tree/${name}`, mixed(9 * MIB + 5, 'long'));
  return 'setfattr -n user.odd -v 1234 tree/twin-1; setfattr -n user.a -v 1 tree/text-1';
}

for (const method of ['lz4', 'deflate']) {
  needs(...MOUNTS, 'setfattr')(
    `${method}: the kernel reads each file that has an index of its own`,
    async (t) => {
      const w = workspace(t);
      const output = await w.unshared(`${writeLargeFiles(w)}; cfs digest tree
    for size in 8192 65536 1048576; do
      cfs export tree out.erofs --compress ${method} --cluster-size $size; ${MOUNT}; cfs digest mnt; umount mnt
    done`);
      t.regex(output, /^(\w{64})(\n\1){3}$/);
    },
  );

  for (const [kind, data] of [
    ['noise', noise],
    ['data that shrinks', mixed],
  ]) {
    needs(...MOUNTS)(
      `${method}: a large file of ${kind} is read from the disk in large requests`,
      async (t) => {
        const w = workspace(t);
        w.write('tree/f', data(8 * MIB, 1));
        const requests =
          await w.unshared(`cfs export tree out.erofs --compress ${method} --cluster-size 16384; ${MOUNT}
      device=$(findmnt -no SOURCE mnt); count() { awk '{ print $1 }' /sys/block/$(basename $device)/stat; }
      before=$(count); cmp tree/f mnt/f; echo $(($(count) - before))`);
        // The file has 512 clusters, and 64 of the kernel's usual readahead.
        t.true(Number(requests) > 0 && Number(requests) <= 128, requests);
      },
    );
  }
}

// Version 1.5 knows neither fragments nor deflate.
needs('fsck.erofs', 'setfattr')('fsck.erofs extracts an lz4 export of large files', async (t) => {
  const w = workspace(t);
  await w.sh(
    `${writeLargeFiles(w)}; cfs export tree out.erofs --compress lz4; fsck.erofs --extract=out out.erofs`,
  );
  t.is(await w.sh('cd out; sha256sum *'), await w.sh('cd tree; sha256sum *'));
});

needs('dump.erofs')(
  'a large --cluster-size does not make the clusters of lz4 larger than 64 KiB',
  async (t) => {
    const w = workspace(t);
    w.write('tree/f', Buffer.alloc(2 * MIB, 'text\n'));
    const extents = await w.sh(
      'cfs export tree out.erofs --compress lz4 --cluster-size 1048576; dump.erofs --path=/f -e out.erofs',
    );
    const lengths = [...extents.matchAll(/^ *\d+: +\d+\.\. *\d+ \| +(\d+) :/gm)].map(([, length]) =>
      Number(length),
    );
    t.deepEqual(lengths, Array(32).fill(65_536));
  },
);

needs('dump.erofs')('each lz4 cluster is one block, so a random read fetches little', async (t) => {
  const w = workspace(t);
  w.write('tree/f', mixed(2 * MIB, 1));
  const extents = await w.sh('cfs export tree out.erofs --compress lz4; dump.erofs --path=/f -e out.erofs');
  const stored = [...extents.matchAll(/^ *\d+:.* \| +(\d+)$/gm)].map(([, length]) => Number(length));
  t.deepEqual([...new Set(stored)], [4096]);
  // Half of the data is noise, which alone needs 256 blocks. So the blocks are full.
  t.true(stored.length > 256 && stored.length < 270, `${stored.length} blocks`);
});

/** Runs of noise, of one byte and of earlier data, some short and some longer than a cluster. */
function patchwork(size, { below, pick }) {
  const data = Buffer.from(noise(size, size));
  const longest = pick([8, 40, 600, 5000, 100_000]);
  for (let at = 0; at < size;) {
    const end = Math.min(size, at + 1 + below(longest));
    const kind = below(3);
    if (kind === 0) data.fill(pick([0, 255]), at, end);
    else if (kind === 1) {
      const from = Math.max(0, at - below(3000));
      data.copy(data, at, from, from + end - at);
    }
    at = end;
  }
  return data;
}

needs(
  ...MOUNTS,
  'fsck.erofs',
  'setfattr',
)('lz4 clusters unpack right wherever they are cut', async (t) => {
  const w = workspace(t);
  const random = seeded(1);
  for (let index = 0; index < 300; index++)
    w.write(`tree/${index}`, patchwork(4097 + random.below(index < 3 ? 3 * MIB : 140_000), random));
  // The xattrs make the indexes start at each place in 32 bytes, which decides how their entries are grouped.
  const output =
    await w.unshared(`for n in $(seq 0 150); do setfattr -n user.a -v $(printf x%0$((n % 32))d 0) tree/$n; done
  cp tree/1 tree/twin; cfs digest tree --use-epoch; cfs export tree out.erofs --compress lz4
  fsck.erofs --extract=out out.erofs; diff -r tree out; ${MOUNT}; cfs digest mnt --use-epoch`);
  t.regex(output, /^(\w{64})\n\1$/);
});

for (const method of ['lz4', 'deflate'])
  needs(...MOUNTS)(`${method}: an index of over a megabyte leaves the inodes around it whole`, async (t) => {
    const w = workspace(t);
    const output =
      await w.unshared(`mkdir tree; seq 100 >tree/a; seq 99999 >tree/z; truncate -s 2200M tree/m; echo end >>tree/m
  cfs export tree out.erofs --compress ${method}; ${MOUNT}; cmp tree/a mnt/a; cmp tree/z mnt/z; tail -c 4 mnt/m`);
    t.is(output, 'end');
  });

needs(...MOUNTS, 'getfattr')(
  'an export warns of just those xattrs that its mount does not show',
  async (t) => {
    const w = workspace(t);
    const names = [
      'user.a',
      'trusted.a',
      'security.a',
      'btrfs.compression',
      'system.nfs4_acl',
      'lustre.a',
      'bare',
    ];
    const entries = names.flatMap((name) => [
      { path: `/file-${name}`, name, fields: '0 100644' },
      { path: `/fifo-${name}`, name, fields: '0 10644' },
    ]);
    w.write(
      'dump',
      ROOT_LINE +
        entries.map(({ path, name, fields }) => `${path} ${fields} 1 0 0 0 0.0 - - - ${name}=v\n`).join(''),
    );
    const { omissions } = await w.json('cfs export dump out.erofs');
    const reads = entries.map(
      ({ path, name }) => `getfattr -n ${name} mnt${path} >/dev/null 2>&1 || echo ${path}`,
    );
    const hidden = (await w.unshared([MOUNT, ...reads].join('\n'))).split('\n');
    t.deepEqual(omissions.flatMap(({ paths }) => paths).sort(), hidden.sort());
  },
);

test('the warning names the xattr that the kernel will not show', async (t) => {
  const w = workspace(t);
  const tree = new Tree().addFile('f', 'data', { xattrs: { 'btrfs.compression': 'zstd', 'user.a': 'b' } });
  t.deepEqual((await exportImage(tree, w.path('out.erofs'))).omissions, [
    { what: 'xattr', reason: 'the kernel does not show btrfs.compression in EROFS', paths: ['/f'] },
  ]);
});
