// Filesystems that give different files the same device, inode, size and times.
import { noise } from '../../helpers/data.js';
import { MOUNTS, needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const TIME = '2024-01-01 00:00:00.123456789';

/** Each needs tools, makes NAME.img from the tree NAME, and mounts the disk $loop or that tree at mnt. */
const KINDS = {
  EROFS: [MOUNTS, 'cfs export $name $name.img --format erofs', 'mount -t erofs -o ro $loop mnt'],
  'overlayfs above EROFS': [
    MOUNTS,
    'cfs export $name $name.img --format erofs',
    'mount -t erofs -o ro $loop below; mount -t overlay -o lowerdir=below,upperdir=upper,workdir=work none mnt',
  ],
  'a writable ext4 image': [
    ['mkfs.ext4', 'debugfs'],
    `mkfs.ext4 -q -I 256 -d $name $name.img 2M
    printf 'sif file %s\\n' 'ctime 20240101000000' 'ctime_extra 4000' | debugfs -w $name.img`,
    'mount $loop mnt',
  ],
  FUSE: [
    ['bindfs'],
    'truncate -s 2M $name.img',
    'cp -p $name/file below; bindfs --ctime-from-mtime below mnt',
  ],
};

for (const [kind, [tools, make, mount]] of Object.entries(KINDS)) {
  needs('a mount namespace', ...tools)(`two trees in turn on ${kind} are not confused`, async (t) => {
    const w = workspace(t);
    for (const name of ['a', 'b']) w.write(`${name}/file`, noise(5000, name));
    const output = await w.unshared(`mkdir mnt below upper work; touch -d '${TIME}' {a,b}/file
      for name in a b; do { ${make}; } &>/dev/null; done
      truncate -s 2M disk; loop=$(losetup -f --show disk); trap 'umount -ql mnt || true; losetup -d $loop' EXIT
      for name in a b; do
        dd if=$name.img of=$loop conv=fsync status=none; ${mount}
        stat -c '%i %s %.9Y %.9Z' mnt/file; cfs digest mnt --cache cache; cfs digest mnt
        umount mnt; umount -q below || true
      done`);
    const [stampA, cachedA, a, stampB, cachedB, b] = output.split('\n');
    t.is(stampA, stampB);
    t.notRegex(stampA, /\.0{9}$/);
    t.not(a, b);
    t.deepEqual([cachedA, cachedB], [a, b]);
  });
}

needs(
  'a mount namespace',
  'the addon',
  'Linux 6.8',
  'mkfs.ext4',
  'debugfs',
  'strace',
)('within one mount of an image, a file is hashed once', async (t) => {
  const w = workspace(t);
  w.write('a/file', noise(5000));
  const output = await w.unshared(`mkdir mnt; touch -d '${TIME}' a/file; name=a
      { ${KINDS['a writable ext4 image'][1]}; } &>/dev/null
      reads() { strace -f -y -o trace -e trace=read,pread64 cfs digest mnt --cache cache >/dev/null; grep -c mnt/file trace || true; }
      mount -o loop a.img mnt; reads; reads; umount mnt; mount -o loop a.img mnt; reads`);
  t.is(output, '1\n0\n1');
});

needs('a mount namespace')('nothing on a tmpfs is remembered, and a warning says so', async (t) => {
  const w = workspace(t);
  w.write('file', noise(5000));
  const said = await w.unshared(`cp '${PROJECT}/fixtures/formats/digests.cache' cache
    mkdir mnt; mount -t tmpfs none mnt; cp file mnt; cfs digest mnt --cache cache 2>&1`);
  t.regex(said, /--cache saves no work on the filesystem of mnt\/file/);
});
