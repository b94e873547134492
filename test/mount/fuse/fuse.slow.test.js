import { noise, objectOf } from '../../helpers/data.js';
import { unpackVector } from '../../helpers/vectors.js';
import { DESCRIBE, workspace } from '../../helpers/workspace.js';
import { mirrored, SERVE, withFuse } from '../../helpers/serving.js';

withFuse(
  'getfattr',
  'setfacl',
  'python3',
)("it shows what the kernel's mount shows", async (t) => {
  const w = workspace(t);
  await w.sh(`${unpackVector('tree-0', 'tree')} seq 100 >tree/shared; chmod 600 tree/shared; setfacl -m u:4321:r tree/shared
  mkdir tree/huge mnt; seq -f 'tree/huge/%060g' 3000 | xargs touch -d @-5.000000007; seq 400000 >tree/$'\\xff\\n'; mknod tree/wide b 4095 1048575
  python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("tree/socket")'; cfs build tree image --store store --hardlinks`);
  const facts = `${DESCRIBE} describe mnt; (cd mnt; find . -mindepth 1 -printf '%n %s %y %p\n' | sort; stat -c %i ./- a/b/hardlink | uniq | wc -l
  for uid in 4321 4322; do setpriv --reuid $uid --regid $uid --clear-groups sh -c 'head -1 shared; getfattr -R -h -m - . | sort | cksum; touch x' 2>&1 || true; done)`;
  const kernel = await w.unshared(`cfs mount image mnt --store store; ${facts}`);
  t.regex(kernel, /trusted.overlay.whiteout[^]*\n1\n1\n/);
  t.deepEqual(
    (await w.unshared(`${SERVE} up --store store --fuse; ${facts}; down`)).split('\n'),
    kernel.split('\n'),
  );
});

withFuse()('a wrong object gives an I/O error, even one that changes while it is open', async (t) => {
  const { w } = await mirrored(t, 3, 3_000_000);
  w.write('tree/small', noise(100));
  const [small, large, changing, missing] = [
    noise(100),
    ...[0, 1, 2].map((index) => noise(3_000_000 + index, index)),
  ].map((data) => `objects/${objectOf(data)}`);
  const output =
    await w.unshared(`${SERVE} up --store objects --fuse --digest $(cfs build tree image --store objects --verity off)
  spoil() { printf xx | dd of=$1 bs=1 seek=$2 conv=notrunc status=none; }
  spoil ${small} 98; spoil ${large} 2999998; rm ${missing}
  for file in small d0/f0 d2/f2; do head -c 1 mnt/$file 2>&1 || true; done
  exec 4<mnt/d1/f1; spoil ${changing} 2000000; cat <&4 2>&1 >part || true; exec 4<&-
  cmp -n $(wc -c <part) part tree/d1/f1; kill $daemon; wait $daemon || true; grep -c "$PWD" /proc/mounts || true`);
  t.regex(output, /^(.*Input\/output error\n){4}0$/);
  t.regex(
    w.text('log'),
    /\/small: .*digest[^]*\/d0\/f0: .*digest[^]*\/d2\/f2: .*missing[^]*\/d1\/f1: .*has changed/,
  );
});

for (const [way, prefix] of [
  ['through fusermount3', ''],
  ['in a user namespace', 'unshare -Urm'],
]) {
  withFuse('fusermount3', 'setpriv')(`any user mounts ${way}`, async (t) => {
    const { w } = await mirrored(t);
    const { env } = w.unprivileged();
    w.write(
      'as-user',
      `${SERVE} mkdir own; cd own; cp ../image .; mkdir mnt
    ${prefix ? '' : 'cfs mount image mnt --store ../objects 2>&1 || true'}
    up --fuse --store store --from ../objects; cfs digest mnt --all-root; ${prefix ? 'umount' : 'fusermount3 -u'} mnt; wait $daemon`,
    );
    // The device is open to all, as most systems have it, in this namespace alone.
    const digest = await w.sh('chmod 600 tree/d0/f0; cfs build tree image --all-root');
    const output = await w.unshared(
      `mount -t tmpfs tmpfs tmp; mknod -m 666 tmp/fuse c 10 229; mount --bind tmp/fuse /dev/fuse
    setpriv --reuid 65534 --regid 65534 --clear-groups ${prefix} bash -euo pipefail as-user`,
      { env },
    );
    t.regex(output, new RegExp(`^${prefix ? '' : '.*needs root.*--fuse.*\\n'}${digest}$`));
  });
}

/** What `work` prints in a private mount of the tree that `prepare` fills. */
async function inPrivateMount(t, prepare, work) {
  const w = workspace(t);
  await w.sh(`mkdir tree mnt; (cd tree; ${prepare}); cfs build tree image --store store --verity off`);
  w.write('inside', `${SERVE} up --store store --fuse; (cd mnt; ${work}); down`);
  return w.unshared('unshare -Urm bash -euo pipefail inside');
}

withFuse()('only a file with an execute bit counts as executable', async (t) => {
  const prepare = 'touch notes tool; chmod 755 tool';
  t.is(await inPrivateMount(t, prepare, 'find . -type f -executable'), './tool');
});

withFuse()('a name of 256 bytes is too long, not absent', async (t) => {
  t.regex(await inPrivateMount(t, 'true', `stat ${'x'.repeat(256)} 2>&1 || true`), /File name too long$/);
});

withFuse()('cp keeps the holes of a sparse file', async (t) => {
  const work = 'cp sparse ../copy; cmp ../copy ../tree/sparse; du -k ../copy';
  t.true(parseInt(await inPrivateMount(t, 'truncate -s 8M sparse; echo end >>sparse', work)) < 1024);
});
