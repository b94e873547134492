import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, linkSync, symlinkSync, utimesSync } from 'node:fs';
import test from 'ava';
import { exportImage, Tree } from '../../../dist/index.js';
import { noise } from '../../helpers/data.js';
import { MOUNTS, needs } from '../../helpers/needs.js';
import { seeded } from '../../helpers/random.js';
import { EXPECTED, vectorPath } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

const SIZES = [0, 1, 64, 65, 900, 2100, 4000, 4033, 4095, 4096, 4097, 8192, 65_535, 65_536, 70_000];

/** Text, noise and zeros at sizes around each boundary, with twins, links and one large directory. */
function randomTree(w, seed) {
  const { below, chance, pick } = seeded(seed);
  const dataOf = (size, kind) =>
    [Buffer.alloc(size, `line ${kind}\n`), noise(size, kind), Buffer.alloc(size)][kind % 3];
  for (let index = 0; index < 900; index++) {
    const size = index < 2 ? 2_600_000 + index : pick([pick(SIZES), below(4096), below(4096)]);
    const path = w.write(
      `tree/${pick(['big', 'big', 'a', 'a/b'])}/${'n'.repeat(below(40))}${index}`,
      Buffer.concat([dataOf(size >> 1, below(4)), dataOf(size - (size >> 1), below(4))]),
    );
    chmodSync(path, pick([0o644, 0o755]));
    if (chance(0.7)) utimesSync(path, 7, 7);
    if (chance(0.05)) linkSync(path, `${path}.link`);
    if (chance(0.05)) symlinkSync('t'.repeat(pick([1, 300, 4040, 4095])), `${path}.symlink`);
  }
}

const KINDS = [
  '',
  '--compress lz4',
  '--compress deflate',
  '--compress lz4,1 --cluster-size 4096',
  '--compress deflate,9 --cluster-size 1048576',
];

for (const seed of [1, 2]) {
  needs(
    ...MOUNTS,
    'fsck.erofs',
    'setfattr',
    'blkid',
  )(`the kernel mounts each kind of EROFS, and it has the digest of random tree ${seed}`, async (t) => {
    const w = workspace(t);
    randomTree(w, seed);
    const uuid = '01234567-89ab-cdef-0123-456789abcdef';
    const output = await w.unshared(`mkdir mnt; mkfifo tree/fifo; mknod tree/device c 1 3
    setfattr -n user.shared -v same tree/a/*1; setfattr -n user.long -v ${'v'.repeat(3900)} tree/big/*77; cfs digest tree --hardlinks
    for flags in ${KINDS.map((kind) => `'${kind}'`).join(' ')}; do
      cfs export tree out.erofs --hardlinks ${seed === 2 ? '--hash sha512' : ''} --label root --uuid ${uuid} $flags; [ -n "$flags" ] || fsck.erofs --extract out.erofs
      mount -t erofs -o ro,loop out.erofs mnt; cfs digest mnt --hardlinks; umount mnt
    done; blkid -p -o value -s LABEL -s UUID out.erofs`);
    t.regex(output, new RegExp(`^(\\w{64}\\n)\\1{${KINDS.length}}root\\n${uuid}$`));
  });
}

needs(...MOUNTS)('an inode larger than a block, and a tree with no data, mount too', async (t) => {
  const w = workspace(t);
  const xattrs = (name) => ({ xattrs: { 'user.a': name.repeat(30_001) } });
  const trees = [
    new Tree(),
    new Tree()
      .addFile('f', noise(5000), xattrs('f'))
      .addDirectory('d', xattrs('d'))
      .addFile('d/g', 'inline', xattrs('g')),
  ];
  for (const tree of trees) {
    await exportImage(tree, w.path('plain.tar'));
    for (const compress of [undefined, 'lz4']) {
      await exportImage(tree, w.path('out.erofs'), { compress });
      t.is(
        await w.unshared('mkdir -p mnt; mount -t erofs -o ro,loop out.erofs mnt; cfs digest mnt'),
        await w.ok('cfs digest plain.tar'),
      );
    }
  }
});

needs('fsck.cramfs', 'blkid')('fsck.cramfs gives the tree back, in either byte order', async (t) => {
  const w = workspace(t);
  randomTree(w, 3);
  await w.sh('find tree -lname "$(printf "t%.0s" {1..4000})*" -delete; mkdir tree/empty');
  for (const endian of ['little', 'big']) {
    const { omissions } = await w.json(
      `cfs export tree out.cramfs --all-root --hardlinks --endian ${endian} --label root --edition 7`,
    );
    t.deepEqual(omissions.map(({ what }) => what).sort(), ['hardlink', 'mtime']);
    await w.sh(`fsck.cramfs --extract=${endian} out.cramfs; diff -r --no-dereference tree ${endian}
    list() (cd $1; find . -printf '%p %m\n' | sort); diff <(list tree) <(list ${endian})`);
    t.is(await w.ok('blkid -p -o value -s LABEL out.cramfs'), 'root');
    t.is(w.read('out.cramfs')[endian === 'big' ? 'readUInt32BE' : 'readUInt32LE'](36), 7);
  }
  await exportImage(new Tree(), w.path('empty.cramfs'));
  await w.ok('fsck.cramfs empty.cramfs');
});

test('cramfs refuses what it would lose, by its path, and leaves nothing', async (t) => {
  const w = workspace(t);
  for (const [line, message] of [
    ['/f 16777216 100644 1 0 0 0 0.0 a/b - -', /\/f: .*less than 16 MiB/],
    ['/f 0 100644 1 65536 0 0 0.0 - - -', /\/f: its uid is 65536/],
    ['/f 0 100644 1 0 256 0 0.0 - - -', /\/f: its gid is 256/],
    ['/f 0 20644 1 0 0 65536 0.0 - - -', /\/f: it is the device 256:0/],
    [`/${'n'.repeat(253)} 0 100644 1 0 0 0 0.0 - - -`, /n: its name has more than the 252 bytes/],
  ]) {
    await t.throwsAsync(
      exportImage(w.write('dump', `/ 0 40755 2 0 0 0 0.0 - - -\n${line}\n`), w.path('out.cramfs')),
      { code: 'INVALID_TREE', message },
    );
  }
  for (const [out, options, message] of [
    ['out.img', {}, /--format is needed/],
    ['out.tar', { compress: 'lz4' }, /--compress is for erofs/],
    ['out.erofs', { compress: 'zstd' }, /takes lz4 or deflate/],
    ['out.erofs', { compress: 'deflate,13' }, /level of deflate/],
    ['out.erofs', { compress: 'lz4', clusterSize: 5000 }, /multiple of 4096/],
    ['out.erofs', { label: 'x'.repeat(16) }, /holds 15/],
  ])
    await t.throwsAsync(exportImage(new Tree(), w.path(out), options), { code: 'INVALID_OPTION', message });
  t.deepEqual(w.list(), ['dump']);
});

test('equal files are stored once, and noise does not grow', async (t) => {
  const w = workspace(t);
  const tree = new Tree();
  for (let index = 0; index < 10; index++) tree.addFile(`f${index}`, noise(500_000));
  for (const [out, compress] of [['a.erofs'], ['a.erofs', 'lz4'], ['a.erofs', 'deflate'], ['a.cramfs']]) {
    await exportImage(tree, w.path(out), { compress });
    t.true(w.read(out).length <= 500_000 + 4 * 4096, `${out} ${compress}`);
  }
});

test('the bytes depend neither on the kind of source, nor on the threads, the engine or a pipe', async (t) => {
  const w = workspace(t);
  w.env.TMPDIR = w.path('tmp');
  randomTree(w, 4);
  await w.sh('mkdir tmp; cfs build tree image --store store --all-root; cfs export tree tree.tar --all-root');
  for (const flags of ['--format erofs --compress deflate', '--format cramfs']) {
    const sums = await w.sh(`cfs export tree out --all-root --threads 1 ${flags}; sha256sum <out
    cfs export tree.tar - --threads 5 ${flags} | sha256sum; CFS_ENGINE=portable cfs export image - --store tmp --store store ${flags} | sha256sum`);
    t.deepEqual(sums.split('\n'), Array(3).fill(`${hash('sha256', w.read('out'))}  -`));
  }
  t.deepEqual(w.list('tmp'), []);
  t.is(
    await w.sh(`cfs export ${vectorPath('trees/tree-0.tar.gz')} - --format tar | cfs digest -`),
    EXPECTED.trees['tree-0'][''],
  );
});

needs('a mount namespace')('a full disk, or a file that changes, leaves no partial output', async (t) => {
  const w = workspace(t);
  w.write('tree/f', noise(3_000_000));
  const output = await w.unshared(`mkdir disk; mount -t tmpfs -o size=1m tmpfs disk
  for out in a.tar a.erofs 'b.erofs --compress lz4' a.cramfs; do cfs export tree disk/$out 2>&1 || true; done; ls -A disk`);
  t.regex(output, /^(cfs: cannot write disk\/.*no space left on device\n?){4}$/);
  // The warning comes between the two readings.
  for (const out of ['out.erofs', 'out.tar', 'out.cramfs']) {
    const onWarning = () => w.write('tree/f', noise(3_000_000, out));
    await t.throwsAsync(exportImage(w.path('tree'), w.path(out), { excludePaths: ['absent'], onWarning }), {
      code: 'SOURCE_CHANGED',
      message: /tree\/f/,
    });
    t.false(w.exists(out));
  }
});

needs('strace')('a write that an early flush finds lost fails the export', async (t) => {
  const w = workspace(t);
  w.write('tree/f', Buffer.alloc(40 << 20, 1));
  for (const out of ['out.tar', 'out.erofs']) {
    await w.fails(
      `strace -f -o trace -e trace=fdatasync -e inject=fdatasync:error=EIO cfs export tree ${out}`,
      2,
      /cannot write out.*error/i,
    );
    t.false(w.exists(out));
  }
});

needs('python3')("a change that moves no stamp cannot put one file's data into its twin", async (t) => {
  const w = workspace(t);
  for (const name of ['a', 'b']) w.write(`tree/${name}`, 'x'.repeat(8192));
  // Only the first write to a page of a shared mapping sets the file's times.
  w.write(
    'writer.py',
    `import mmap
file = open("tree/a", "r+b"); pages = mmap.mmap(file.fileno(), 0); pages[0] = 120; print(flush=True)
open("go").read(); pages[0] = 121; open("done", "w").close()`,
  );
  await w.sh('mkfifo go done');
  const writer = w.run('python3 writer.py');
  await once(writer.stdout, 'data');
  const onWarning = () => execFileSync('sh', ['-c', ': >go; cat done'], { cwd: w.path('.') });
  await t.throwsAsync(
    exportImage(w.path('tree'), w.path('out.erofs'), { excludePaths: ['absent'], onWarning }),
    { code: 'SOURCE_CHANGED', message: /tree\/a/ },
  );
  await writer;
});
