// Stores on full, failing, shared and unusual filesystems.
import { checkedObjects, noise, writeFiles } from '../helpers/data.js';
import { ENGINES, needs } from '../helpers/needs.js';
import { oneLargeFile, STALL, TWO_CLIENTS } from '../helpers/stalled.js';
import { workspace } from '../helpers/workspace.js';

/** Defines `elsewhere WORD...`, which runs a command as if on another machine, whose clock is 5 hours behind. */
function elsewhere(w) {
  w.write('boot', '00000000-0000-0000-0000-000000000000\n');
  w.write(
    'behind.cjs',
    `const now = Date.now; Date = class extends Date {
      static now = () => now() - 5 * 3600e3;
      constructor(time = Date.now()) { super(time); } };`,
  );
  return `elsewhere() { NODE_OPTIONS="--require $PWD/behind.cjs" unshare --mount \
    sh -c 'mount --bind boot /proc/sys/kernel/random/boot_id && exec "$@"' - "$@"; }\n`;
}

for (const { engine, env, need } of ENGINES) {
  const mounts = (...tools) => needs(need, 'a mount namespace', ...tools);

  mounts('mkfs.ext4', 'dumpe2fs')(
    `${engine}: a lost write fails the build, even if another program has heard of it`,
    async (t) => {
      const w = workspace(t, env);
      await oneLargeFile(w);
      // The disk is a sparse file. All but its data blocks are backed before the filesystem below it fills up.
      const output = await w.unshared(`${STALL}
        mkdir below mnt; mount -t tmpfs -o size=32m none below; truncate -s 100M below/disk
        mkfs.ext4 -q -b 4096 -J size=4 -N 256 -E lazy_itable_init=0,lazy_journal_init=0,nodiscard below/disk
        free=$(dumpe2fs below/disk 2>/dev/null | sed -n 's/^  Free blocks: \\([0-9]*\\)-.*/\\1/p')
        fallocate -l $(((free + 64) * 4096)) below/disk; mount -o loop below/disk mnt
        stall mnt/store; await_that found mnt/store -type f -size 2048k
        cat /dev/zero >below/filler 2>/dev/null || true
        sync -f mnt 2>/dev/null || echo heard; rm below/filler
        resume; find mnt/store -type f`);
      t.regex(output, /^heard\ncfs: cannot (flush|write) mnt\/store\S*: (i\/o error|no space .*)\nstatus 2$/);
      t.false(w.exists('image'));
    },
  );

  mounts('bindfs', 'strace')(
    `${engine}: a FUSE server is told to flush each object before its name`,
    async (t) => {
      const w = workspace(t, env);
      const objects = writeFiles(w, 'tree', 3);
      await w.unshared(`${STALL} mkdir real mnt
        strace -f -qq -y -o trace -e trace=fsync,fdatasync,link,linkat,rename,renameat,renameat2 bindfs -f real mnt &
        trap 'umount -l mnt; wait' EXIT; await_that mountpoint -q mnt
        cfs build tree mnt/image --store mnt/store; cfs export mnt/image mnt/out --store mnt/store --format directory`);
      const calls = w.text('trace').split('\n');
      const at = (pattern) => calls.findIndex((call) => new RegExp(pattern).test(call));
      for (const name of objects) {
        const staged = /\.cfs-tmp[^"]*/.exec(calls[at(`link.*${name}`)])[0];
        t.true(at(`sync.*${staged}>`) >= 0 && at(`sync.*${staged}>`) < at(`link.*${name}`));
      }
      t.true(at('sync.*/d2/f2>') > 0 && at('sync.*/d2/f2>') < at('rename.*out"'));
    },
  );

  mounts()(`${engine}: a build on a full disk keeps its objects from cull, or fails`, async (t) => {
    const w = workspace(t, env);
    await oneLargeFile(w);
    // Without inodes it has no directory. Then only the addon's lock can show that it runs.
    for (const [fill, isSeen] of [
      ['cat /dev/zero >mnt/filler', true],
      ['touch mnt/{1..50}', engine === 'native'],
    ]) {
      const output = await w.unshared(`${STALL}
        mkdir -p mnt; rm -f image; mount -t tmpfs -o size=3m,nr_inodes=50 none mnt
        cfs build tree first.cfs --store mnt/store >/dev/null; age mnt/store; ${fill} 2>/dev/null || true
        stall mnt/store; await_claim mnt/store; await_age mnt/store 0.1
        cfs store cull mnt/store >/dev/null || true
        resume; [ ! -e image ] || cfs verify image --store mnt/store | tail -1`);
      t.regex(
        output,
        isSeen ? /^status 0\nok$/ : /^cfs: \S+ was removed meanwhile; run this again\nstatus 2$/,
      );
    }
  });

  mounts('mkfs.ext4')(`${engine}: times in whole seconds do not make a mark look old`, async (t) => {
    const w = workspace(t, env);
    await oneLargeFile(w);
    const output = await w.unshared(`${STALL}
      mkdir mnt; truncate -s 16M disk; mkfs.ext4 -q -I 128 disk >/dev/null 2>&1; mount -o loop disk mnt
      cfs build tree first.cfs --store mnt/store >/dev/null; age mnt/store
      stall mnt/store; await_claim mnt/store; await_age mnt/store 1.1
      cfs store gc mnt/store --all --min-age 0 | head -1; resume; cfs verify image --store mnt/store | tail -1`);
    t.regex(output, /^removed 0 objects and 0 temp.*\nstatus 0\nok$/);
  });

  for (const [who, words] of [
    ['another client', ''],
    ['another machine, with a slow clock,', 'elsewhere'],
  ]) {
    mounts('bindfs')(`${engine}: a writer on ${who} is not taken for dead`, async (t) => {
      const w = workspace(t, env);
      const object = await oneLargeFile(w);
      const output = await w.unshared(`${STALL} ${TWO_CLIENTS} ${elsewhere(w)}
        stall a/store ${words}; await_that found real/store -type f -size 2048k
        cfs build empty other.cfs --store b/store >/dev/null; cfs store gc b/store --all --min-age 0 >/dev/null; resume
        touch -d '9 hours ago' real/store/??/*
        stall a/store ${words}; await_that found real/store -path '*/??/*' -mmin -400
        cfs store gc b/store --all --min-age 0 >/dev/null; resume`);
      t.is(output, 'status 0\nstatus 0');
      t.deepEqual(checkedObjects(w.path('real/store')), [object]);
    });
  }

  mounts('bindfs')(`${engine}: a client's cache does not stand in for an object that has gone`, async (t) => {
    const w = workspace(t, env);
    writeFiles(w, 'tree', 2);
    for (const access of ['ro', 'rw']) {
      const output =
        await w.unshared(`${STALL} mkdir -p real mnt; cfs build tree first.cfs --store real >/dev/null
        bindfs -o ${access},attr_timeout=60,entry_timeout=60 real mnt; trap 'umount -l mnt' EXIT
        cfs build tree first.cfs --store mnt >/dev/null; rm real/??/*
        if cfs build tree ${access}.cfs --store mnt >/dev/null 2>&1; then cfs verify ${access}.cfs --store real | tail -1; else echo failed; fi`);
      t.is(output, access === 'ro' ? 'failed' : 'ok');
    }
  });

  mounts()(`${engine}: what another boot has left stays until it has been silent for an hour`, async (t) => {
    const w = workspace(t, env);
    await oneLargeFile(w);
    const output = await w.unshared(`${STALL} ${elsewhere(w)}
      stall store elsewhere; await_that found store -type f -size 2048k
      kill -KILL $(ls store/.cfs-tmp-* | grep ^owner | cut -d. -f6); wait $building || true
      gc() { cfs store gc store --all --min-age 0 >/dev/null; ls -A store | wc -l; }
      gc; find store -exec touch -d '61 minutes ago' {} +; gc`);
    t.is(output, '1\n0');
  });

  mounts('bindfs', 'cc')(`${engine}: cull counts blocks in f_frsize, whatever f_bsize is`, async (t) => {
    const w = workspace(t, env);
    for (let index = 0; index < 49; index++) w.write(`tree/${index}`, noise(40_960, index));
    w.write(
      'wide.c',
      `#include <dlfcn.h>
      #include <sys/statvfs.h>
      int statvfs64(const char *path, struct statvfs64 *out) {
        __typeof__(statvfs64) *real = dlsym(RTLD_NEXT, "statvfs64");
        return real(path, out) < 0 ? -1 : (out->f_bsize *= 64, 0);
      }`,
    );
    const output = await w.unshared(`cc -D_GNU_SOURCE -shared -fPIC wide.c -o wide.so
      mkdir real mnt; mount -t tmpfs -o size=2000k none real; LD_PRELOAD=$PWD/wide.so bindfs real mnt; trap 'umount -l mnt' EXIT
      cfs build tree image --store real/store >/dev/null; touch -d yesterday real/store/*/*; stat -f -c '%s %S' mnt
      cfs store cull mnt/store --dry-run | tail -1; cfs store cull mnt/store | tail -1`);
    // Ten of 500 pages are free, and three objects of ten pages pass 7%.
    t.regex(output, /^262144 4096\nwould remove 3 objects .* 8.0% .*\nremoved 3 objects .* 8.0% /);
  });

  mounts()(`${engine}: a parent's /proc leads to no other process's files`, async (t) => {
    const w = workspace(t, env);
    const objects = writeFiles(w, 'tree', 2);
    w.write('bystander/precious', 'data');
    // The inner command is process 1, and so is the shell in the /proc that it sees.
    w.write(
      'outer',
      `for fd in {3..40}; do eval "exec $fd<bystander"; done
      inner() (for fd in {3..40}; do eval "exec $fd<&-"; done; exec unshare --pid --fork "$@")
      mkdir none; inner cfs build tree image --store store >/dev/null
      inner cfs export image out --store none --format directory 2>/dev/null || echo $?
      inner cfs export image /dev/stdout --store store --format tar | tar -t | wc -l`,
    );
    t.is(await w.ok('unshare --mount --pid --fork --mount-proc bash -e outer'), '1\n5');
    t.deepEqual([w.list('bystander'), checkedObjects(w.path('store'))], [['precious'], objects]);
  });

  mounts('umoci')(
    `${engine}: a read-only store that has everything serves every kind of source`,
    async (t) => {
      const w = workspace(t, env);
      await oneLargeFile(w);
      w.write('tree/small', noise(100));
      w.write('extra/dropped', noise(700_000));
      w.write('extra/dropped-too', noise(700));
      const output =
        await w.unshared(`cfs build tree image --store store >/dev/null; mount --bind -o ro store store
      tar -cf all -C tree . -C ../extra dropped dropped-too; cfs dump image >dump
      umoci init --layout oci; umoci new --image oci:v; umoci raw add-layer --image oci:v all
      umoci insert --image oci:v --whiteout /dropped; umoci insert --image oci:v --whiteout /dropped-too
      for source in tree dump image oci:oci 'all --exclude-regex dropped' all; do
        cfs build $source out --store store 2>&1 >/dev/null | cut -d, -f2-3 || true; done`);
      t.deepEqual(output.split('\n'), [
        ...Array(5).fill(' 0 objects added, 2 reused'),
        'cfs: cannot store dropped in store: read-only file system',
      ]);
    },
  );

  needs(need, 'strace')(`${engine}: failures that Node has no name for are put in words`, async (t) => {
    const w = workspace(t, env);
    writeFiles(w, 'tree', 1);
    await w.ok('cfs build tree image --store origin');
    for (const [errno, words] of [
      ['EDQUOT', 'disk quota exceeded'],
      ['ESTALE', "it was removed or replaced on the filesystem's server"],
      ['EUCLEAN', 'the filesystem is damaged'],
      ['ENOTCONN', "the filesystem's server has gone"],
      ['ENOKEY', 'the key that unlocks it, or checks its signature, is not loaded'],
    ]) {
      const failing = (call) =>
        `strace -f -qq -o /dev/null -e trace=${call} -e inject=${call}:error=${errno}`;
      await w.fails(`${failing('syncfs')} cfs build tree out --store ${errno}`, 2, new RegExp(`: ${words}$`));
      const { error } = await w.json(`${failing('pwrite64')} cfs store fetch store image --from origin`);
      t.deepEqual([error.errno, error.message.split(': ').at(-1)], [errno, words]);
    }
  });
}

needs('the addon', 'strace')(
  "a writer's directory that goes while it is open does not fail gc",
  async (t) => {
    const w = workspace(t);
    const directory = 'store/.cfs-tmp-1-aaaaaaaa';
    w.write(`${directory}/0/0`, 'staged');
    // So it looks to one client of a shared filesystem when another removes it.
    await w.ok(
      `strace -f -o trace -P ${w.path(directory)} -e trace=statx -e inject=statx:error=ENOENT cfs store gc store --all`,
    );
    t.regex(w.text('trace'), /INJECTED/);
  },
);
