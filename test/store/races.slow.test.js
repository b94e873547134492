// Two writers, or a writer and a remover, that meet at the worst moment.
import { checkedObjects } from '../helpers/data.js';
import { ENGINES, needs } from '../helpers/needs.js';
import { INTERRUPT, oneLargeFile } from '../helpers/stalled.js';
import { workspace } from '../helpers/workspace.js';

const NO_LINKS =
  'strace -f -qq -o /dev/null -e trace=link,linkat,renameat2 -e inject=link,linkat:error=EPERM -e inject=renameat2:error=EINVAL';
const FUSE = `mkdir real store; bindfs real store; trap 'umount -l store' EXIT`;

/** What each needs, how it is set up, and the words before a build. */
const PLACES = {
  'a local filesystem': [[], '', ''],
  FUSE: [['bindfs'], FUSE, ''],
  'a filesystem with no hardlinks': [['strace'], '', NO_LINKS],
};

for (const { engine, env, need } of ENGINES) {
  const mounts = (...tools) => needs(need, 'a mount namespace', ...tools);

  for (const [place, [tools, setUp, words]] of Object.entries(PLACES)) {
    mounts(...tools)(
      `${engine}: on ${place}, the slower writer keeps a sound object and mends a damaged one`,
      async (t) => {
        const w = workspace(t, env);
        const object = await oneLargeFile(w);
        const output = await w.unshared(`${INTERRUPT} ${setUp}
        for damage in true 'printf damage'; do
          rm -f store/${object}; stall store ${words}; await_that found store -type f -size 2048k
          ${words} cfs build tree first.cfs --store store >/dev/null 2>&1
          $damage 1<>store/${object}; touch -d '3 hours ago' store/${object}; before=$(stat -c %i store/${object})
          resume; grep -o '[01] objects* added, [01] reused' log
          [ $(stat -c %i store/${object}) = $before ] && echo kept || echo replaced
          cmp tree/large store/${object}; find store -type f -mmin -60
        done`);
        t.deepEqual(output.split('\n'), [
          ...['status 0', '0 objects added, 1 reused', 'kept', `store/${object}`],
          ...['status 0', '1 object added, 0 reused', 'replaced', `store/${object}`],
        ]);
      },
    );
  }

  mounts('bindfs')(
    `${engine}: gc sees the mark of a build on another client, whatever its own has cached`,
    async (t) => {
      const w = workspace(t, env);
      const object = await oneLargeFile(w);
      // The first directory only reads the clock. The gc would be killed if it moved the object.
      const output = await w.unshared(`${INTERRUPT} mkdir real a b; trap 'umount -l a b' EXIT
      bindfs -o attr_timeout=600,entry_timeout=600 real a; bindfs real b
      cfs build tree image --store real >/dev/null 2>&1; age real
      KILL_AFTER='renameSync aside' pause_before 'mkdirSync aside 2' cfs store gc a --all
      cfs build tree image --store b >/dev/null 2>&1; go_on`);
      t.is(output, 'status 0');
      t.deepEqual(checkedObjects(w.path('real')), [object]);
    },
  );

  mounts()(
    `${engine}: a build waits for a gc that has no room and no addon, and does not lose to it`,
    async (t) => {
      const w = workspace(t, env);
      await oneLargeFile(w);
      const output = await w.unshared(`${INTERRUPT} mkdir mnt; mount -t tmpfs -o size=3m,nr_inodes=20 none mnt
      cfs build tree first.cfs --store mnt/store >/dev/null 2>&1; age mnt/store; touch mnt/{1..20} 2>/dev/null || true
      CFS_ENGINE=portable KILL_AFTER='renameSync aside' pause_before 'renameSync aside' cfs store gc mnt/store --all
      cfs build tree image --store mnt/store 2>&1 || true; go_on`);
      t.regex(output, /^cfs: a gc or a cull is stuck in mnt\/store, .*\nstatus 137$/);
      t.false(w.exists('image'));
    },
  );

  mounts('bindfs')(
    `${engine}: a gc with no room holds up builds through any mount of its store, and no others`,
    async (t) => {
      const w = workspace(t, env);
      await oneLargeFile(w);
      // The two stores get the same inode number.
      const output = await w.unshared(`${INTERRUPT} mkdir full other fuse; trap 'umount -l fuse' EXIT
      for at in full other; do mount -t tmpfs -o size=3m,nr_inodes=20 none $at; mkdir $at/store; done; bindfs full fuse
      cfs build tree first.cfs --store full/store >/dev/null; age full/store; touch full/{1..20} 2>/dev/null || true
      CFS_ENGINE=portable pause_before 'renameSync aside' cfs store gc full/store --all
      cfs build tree image --store other/store >/dev/null
      cfs build tree image --store fuse/store 2>&1 || true; go_on`);
      t.regex(output, /^cfs: a gc or a cull is stuck in fuse\/store, /);
    },
  );
}

needs('fs-xattr', 'cc')('a link that NFS has made, and then reports as failed, counts', async (t) => {
  const w = workspace(t, { CFS_ENGINE: 'portable' });
  const object = await oneLargeFile(w);
  w.write(
    'resent.c',
    `#include <errno.h>
    #include <fcntl.h>
    #include <unistd.h>
    int link(const char *from, const char *to) {
      if (linkat(AT_FDCWD, from, AT_FDCWD, to, 0) == 0) errno = EEXIST;
      return -1;
    }`,
  );
  await w.sh(
    'cc -shared -fPIC resent.c -o resent.so; LD_PRELOAD=$PWD/resent.so cfs build tree image --store store',
  );
  t.deepEqual(checkedObjects(w.path('store')), [object]);
  t.is(await w.sh('find store -type f -printf %n'), '1');
});

needs('fs-xattr', 'strace')(
  'of two writers that must use a plain rename, the second waits and then looks again',
  async (t) => {
    const w = workspace(t, { CFS_ENGINE: 'portable' });
    const object = await oneLargeFile(w);
    const output = await w.sh(`${INTERRUPT}
    pause_before 'renameSync ${object.slice(3)}' ${NO_LINKS} cfs build tree first.cfs --store store
    ${NO_LINKS.replace('/dev/null', 'trace').replace('trace=', 'trace=openat,')} cfs build tree image --store store 2>log >/dev/null &
    await_that grep -qs 'cfs-turn.*O_CREAT' trace; go_on; wait $!; grep -o '[01] objects* added, [01] reused' log`);
    t.is(output, 'status 0\n0 objects added, 1 reused');
    t.deepEqual(checkedObjects(w.path('store')), [object]);
  },
);
