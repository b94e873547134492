// What a FUSE daemon keeps is bounded, and what it has let go of is checked again when it is needed.
import { noise, objectOf } from '../../helpers/data.js';
import { workspace } from '../../helpers/workspace.js';
import { SERVE, withFuse } from '../../helpers/serving.js';

const withPython = withFuse('python3');

const PRELUDE = `import errno, os, re, resource, sys
resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
daemon = f"/proc/{sys.argv[1]}"
megabytes = lambda: int(re.search(r"RssAnon:\\s*(\\d+)", open(f"{daemon}/status").read())[1]) >> 10
objects = lambda: sum(bool(re.search("/store/../", os.path.realpath(f"{daemon}/fd/{fd}"))) for fd in os.listdir(f"{daemon}/fd"))
hold = lambda names: [os.open(f"mnt/{name}", os.O_RDONLY) for name in names]
forget = lambda fd: os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
def attempt(call):
    try: return call()
    except OSError as error: return errno.errorcode[error.errno]
`;

/** Files named by number, which differ in their first bytes and are holes after them. */
const numbered = (count, size) => `seq 0 ${count - 1} | while read -r n; do echo $n >tree/$n; done
truncate -s ${size} tree/*`;

/** Gives what a Python program prints while the tree is mounted. */
async function whileMounted(w, prepare, program, flags = '') {
  w.write('reader.py', PRELUDE + program);
  await w.sh(`mkdir -p tree mnt; ${prepare}; cfs build tree image --store store --verity off`);
  return w.unshared(
    `${SERVE} ${flags && 'mv store mirror;'} up --store store --fuse ${flags}; python3 reader.py $daemon; down`,
  );
}

for (const [what, count, names] of [
  ['one file', 1, '[0] * 2000'],
  ['different files', 2000, 'range(2000)'],
]) {
  withPython(`2000 opens of ${what} of 256 KiB do not cost a copy each`, async (t) => {
    const program = `before = megabytes(); hold(${names}); print(megabytes() - before)`;
    const grown = await whileMounted(workspace(t), numbered(count, '256K'), program);
    t.true(parseInt(grown) < 150, `it grew by ${grown} MB`);
  });
}

withPython('open large files share 128 descriptors', async (t) => {
  const program = 'hold(list(range(300)) * 3); print(objects())';
  t.is(await whileMounted(workspace(t), numbered(300, '300K'), program), '128');
});

withPython('an object is closed with the last open of its file', async (t) => {
  const program = `import time
first, second = hold([0, 0]); os.close(first); os.statvfs("mnt"); print(objects()); os.close(second)
for _ in range(600):
    if objects(): time.sleep(0.05)
print(objects())`;
  t.is(await whileMounted(workspace(t), numbered(1, '300K'), program), '1\n0');
});

for (const [kind, size] of [
  ['small', 256 << 10],
  ['large', 600 << 10],
]) {
  withPython(`open ${kind} files go on reading after their objects have left the store`, async (t) => {
    const program = `from concurrent.futures import ThreadPoolExecutor
files = hold(range(200)); os.system("rm store/??/*")
def is_right(n):
    forget(files[n])
    return os.pread(files[n], 1 << 20, 0) == open(f"tree/{n}", "rb").read()
print(sum(ThreadPoolExecutor(8).map(is_right, range(200))))`;
    t.is(await whileMounted(workspace(t), numbered(200, size), program, '--from mirror'), '200');
  });

  withPython(`a ${kind} object that changed after the daemon let go of it gives an I/O error`, async (t) => {
    const [w, data] = [workspace(t), noise(size)];
    w.write('tree/victim', data);
    const program = `victim, *_ = hold(["victim", *range(200)])
os.pwrite(os.open("store/${objectOf(data)}", os.O_WRONLY), b"changed", 10); forget(victim)
print(attempt(lambda: os.read(victim, 100)))`;
    t.is(await whileMounted(w, numbered(200, size), program), 'EIO');
  });

  withPython(`a hole punched in an open ${kind} object is not passed off as zeros`, async (t) => {
    const [w, data] = [workspace(t), noise(size)];
    w.write('tree/victim', data);
    const program = `victim, = hold(["victim"]); os.system("fallocate -p -o 8192 -l 8192 store/${objectOf(data)}")
print(attempt(lambda: os.lseek(victim, 8192, os.SEEK_DATA)))`;
    t.is(await whileMounted(w, 'true', program), 'EIO');
  });
}

withPython('a file with more hashes than the daemon keeps is still checked block by block', async (t) => {
  // 4200 pieces of 512 KiB that all differ.
  const prepare = `python3 -c 'import os
fd = os.open("tree/huge", os.O_WRONLY | os.O_CREAT)
for n in range(4200): os.pwrite(fd, b"%04d" % n, n << 19)'`;
  const program = `import glob
huge, = hold(["huge"]); os.pwrite(os.open(glob.glob("store/??/*")[0], os.O_WRONLY), b"x", 10 << 19)
print(os.pread(huge, 4, 5 << 19), attempt(lambda: os.pread(huge, 4, 10 << 19)))`;
  t.is(await whileMounted(workspace(t), prepare, program), "b'0005' EIO");
});

for (const hash of ['sha256', 'sha512']) {
  withFuse()(`with ${hash}, files that end near the edge of a piece read right`, async (t) => {
    const w = workspace(t);
    const sizes = [1, 2, 3, 4].flatMap((pieces) => [-1, 0, 1, 4097].map((more) => (pieces << 18) + more));
    for (const size of sizes) w.write(`tree/${size}`, noise(size, size));
    await w.sh(`mkdir mnt; cfs build tree image --store store --verity off --hash ${hash}`);
    t.is(await w.unshared(`${SERVE} up --store store --fuse; diff -r tree mnt; ls mnt | wc -l; down`), '16');
  });
}

withFuse()(
  'an object is found again after its directory in the store was removed and made anew',
  async (t) => {
    const w = workspace(t);
    w.write('tree/f', noise(300_000));
    await w.sh('mkdir mnt; cfs build tree image --store objects --verity off');
    const output = await w.unshared(`${SERVE} up --store store --from objects --fuse; cmp mnt/f tree/f
  rm -r store/??; dd if=mnt/f iflag=direct bs=1M status=none | cmp - tree/f; count store; down`);
    t.is(output, '1');
    t.notRegex(w.text('log'), /warning/);
  },
);
