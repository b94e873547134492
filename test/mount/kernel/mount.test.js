import test from 'ava';
import { parseMountOptions } from '../../../dist/cli/arguments/mount-options.js';
import { writeFiles } from '../../helpers/data.js';
import { MOUNTS, needs } from '../../helpers/needs.js';
import { unpackVector } from '../../helpers/vectors.js';
import { DESCRIBE, PROJECT, workspace } from '../../helpers/workspace.js';
import { AWAIT } from '../../helpers/until.js';

const mounts = needs(...MOUNTS, 'getfattr', 'setfacl', 'losetup');

async function built(t) {
  const w = workspace(t);
  w.env.TMPDIR = w.path('tmp');
  writeFiles(w, 'tree', 4);
  await w.sh('mkdir mnt tmp; cfs build tree image --store store --verity off');
  return w;
}

/** Mounts with just these methods, as an older kernel would. */
const mountWith = (sources, syntaxes, stores) => `node --input-type=module -e '
  import { openSync } from "node:fs"; import { mountComposefs } from "${PROJECT}/dist/mount/kernel/mount.js";
  const image = { name: "image", fd: openSync("image"), hasAcl: false };
  mountComposefs({ image, target: "mnt", stores: ${JSON.stringify(stores)}, flags: 1, selinux: [], verity: "off" }, ${JSON.stringify({ sources, syntaxes })});'`;

mounts('a mount matches its source in content, metadata, xattrs, ACLs and hardlinks', async (t) => {
  const w = workspace(t);
  await w.sh(`${unpackVector('tree-0', 'tree')} rm tree/a/whiteout; seq 100 > tree/shared; chmod 600 tree/shared; setfacl -m u:4321:r tree/shared; setfacl -d -m g:7:rx tree/a
    cfs build tree image --store store --hardlinks; mkdir mnt`);
  const facts = (
    folder,
  ) => `${DESCRIBE} describe ${folder}; cd ${folder}; find . ! -type d -printf '%n %p\n' | sort; stat -c %i ./- a/b/hardlink | uniq | wc -l
    for uid in 4321 4322; do setpriv --reuid $uid --regid $uid --clear-groups test -r shared && echo $uid reads || true; done`;
  const source = await w.sh(facts('tree'));
  t.regex(source, /\n1\n4321 reads$/);
  t.is(await w.unshared(`mount.composefs -o basedir=store image mnt; ${facts('mnt')}`), source);
});

mounts('several stores, with commas, colons and great length in their paths', async (t) => {
  const w = await built(t);
  const long = `${'x'.repeat(200)}/${'y'.repeat(200)}`;
  const output =
    await w.unshared(String.raw`mkdir -p 'a,b:c\d' ${long}; mv store/$(ls store | head -1) 'a,b:c\d'; mv store/$(ls store | head -1) ${long}
    mount.composefs -o 'basedir=store:a\,b\:c\\d:${long}' image mnt; diff -r tree mnt; umount mnt
    cfs mount image mnt --store store --store 'a,b:c\d' --store ${long} 2>&1; diff -r tree mnt; ls -A tmp; grep -c erofs /proc/mounts || true`);
  t.is(output, 'mounted read-only; the kernel checks nothing\n0');
});

mounts('the mount point may be the temporary directory, and -o takes a list', async (t) => {
  const w = await built(t);
  const output =
    await w.unshared(`cfs mount image tmp --store store -o nosuid,x-a=1,nodev 2>/dev/null; diff -r tree tmp
    findmnt -no VFS-OPTIONS tmp; umount tmp; ls -A tmp; grep -c erofs /proc/mounts || true`);
  t.regex(output, /^ro,nosuid,nodev\S*\n0$/);
});

mounts('an upper layer takes the changes', async (t) => {
  const w = await built(t);
  const output =
    await w.unshared(String.raw`mkdir 'up,per:' work; cfs mount image mnt --store store --upper 'up,per:' --work work
    echo more >> mnt/d0/f0; rm mnt/d1/f1; cmp -n 5000 tree/d0/f0 'up,per:/d0/f0'; stat -c %F 'up,per:/d1/f1'; umount mnt
    mount.composefs -o 'ro,basedir=store,upperdir=up\,per:,workdir=work' image mnt; tail -c 5 mnt/d0/f0; touch mnt/new 2>&1 || true`);
  t.regex(output, /^character special file\nmore\n.*Read-only file system$/);
  await w.ok('cfs verify image --store store');
});

mounts('idmap shifts the owners', async (t) => {
  const w = await built(t);
  const output = await w.unshared(`unshare --user sleep 600 >/dev/null & holder=$!; trap 'kill $holder' EXIT
    ${AWAIT} await_that test ! /proc/$holder/ns/user -ef /proc/self/ns/user
    echo '0 100000 65536' > /proc/$holder/uid_map; echo '0 200000 65536' > /proc/$holder/gid_map
    mount.composefs -o basedir=store,idmap=/proc/$holder/ns/user image mnt; stat -c %u:%g mnt/d0/f0; diff -r tree mnt`);
  t.is(output, '100000:200000');
});

mounts('the loop device and the older overlay options each work, and the device clears itself', async (t) => {
  const w = await built(t);
  await w.sh("mkdir 'empty:one,'");
  const cases = [
    [['loop'], ['appended'], /^1\n.*datadir\+=.*store/],
    [['file'], ['data-only'], /^0\n.*lowerdir=\S+::\S+store/],
    [['loop'], ['plain'], /^1\n.*lowerdir=[^:]+:[^:]+:[^:]+store/],
  ];
  for (const [sources, syntaxes, pattern] of cases) {
    const output = await w.unshared(`${mountWith(sources, syntaxes, ['empty:one,', 'store'])}
      diff -r tree mnt; losetup -j image | wc -l; grep "$PWD/mnt" /proc/mounts; umount mnt
      for i in {1..200}; do [ -z "$(losetup -j image)" ] && break; sleep 0.05; done; [ -z "$(losetup -j image)" ]`);
    t.regex(output, pattern);
  }
});

needs(...MOUNTS, 'strace')(
  'without the new mount calls, or a file as the source, it falls back by itself',
  async (t) => {
    const w = await built(t);
    const faults = '-e inject=fsopen:error=ENOSYS -e inject=mount:error=ENOTBLK:when=1';
    t.regex(
      await w.unshared(
        `strace -qq -o trace ${faults} mount.composefs -o basedir=store image mnt; diff -r tree mnt; grep "$PWD/mnt" /proc/mounts`,
      ),
      /lowerdir=\S+::/,
    );
    t.regex(w.text('trace'), /mount\("\/dev\/loop\d+", .*"erofs", MS_RDONLY, "noacl"\) = 0/);
  },
);

needs(...MOUNTS, 'strace')(
  'a kernel that refuses verity gets no mount, unless it was only to be tried',
  async (t) => {
    const w = await built(t);
    const old =
      'strace -qq -o trace -e inject=fsopen:error=ENOSYS -e inject=mount:error=EINVAL:when=2..3 mount.composefs image mnt -o basedir=store';
    const output =
      await w.unshared(`${old},verity 2>&1 || true; ${old},tryverity; grep -c verity= <(grep "$PWD/mnt" /proc/mounts) || true; umount mnt
    mount.composefs image mnt -o basedir=store,tryverity; grep -o 'verity=[a-z]*' <(grep "$PWD/mnt" /proc/mounts)`);
    t.regex(output, /^mount.composefs: cannot mount the overlay with verity=require.*\n0\nverity=require$/);
  },
);

mounts('an image with whiteouts works as a lower layer of another overlay', async (t) => {
  const w = workspace(t);
  const output =
    await w.unshared(`mkdir -p base/d layer/d mnt merged; touch base/d/{hidden,kept} layer/d/added; mknod layer/d/hidden c 0 0
    cfs build layer image --store store >/dev/null; cfs mount image mnt --store store; mount -t overlay -o lowerdir=mnt:base none merged; ls merged/d`);
  t.is(output, 'added\nkept');
});

mounts('it is the helper of mount -t composefs, with the generic options', async (t) => {
  const w = await built(t);
  const output =
    await w.unshared(`mkdir helpers; printf '#!/bin/sh\nexec "%s" "%s" "$@"\n' '${process.execPath}' '${PROJECT}/bin/mount.composefs.js' > helpers/mount.composefs; chmod +x helpers/*
    sbin=$(realpath /sbin); mount -t overlay -o lowerdir=helpers:$sbin none $sbin
    mount -t composefs -n -s -o defaults,nofail,x-systemd.automount,nosuid,nodev,noexec,noatime,basedir=$PWD/store $PWD/image mnt
    diff -r tree mnt; findmnt -no VFS-OPTIONS,SOURCE mnt; umount mnt; mount -f -t composefs -o basedir=store $PWD/image mnt; ls mnt`);
  t.regex(output, /^ro,nosuid,nodev,noexec,noatime +composefs$/);
});

mounts('-N mounts in another namespace', async (t) => {
  const w = await built(t);
  const output = await w.unshared(`unshare --mount sleep 600 >/dev/null & holder=$!; trap 'kill $holder' EXIT
    ${AWAIT} await_that test ! /proc/$holder/ns/mnt -ef /proc/self/ns/mnt
    mount.composefs -N $holder -o basedir=$PWD/store $PWD/image $PWD/mnt; ls mnt | wc -l; ls /proc/$holder/root$PWD/mnt | wc -l`);
  t.is(output, '0\n4');
});

const FAILURES = [
  [`cfs mount image mnt --store store --digest ${'0'.repeat(64)}`, /image has no fs-verity/],
  ['cfs mount tree/d0/f0 mnt --store store', /not a composefs image/],
  ['cfs mount image absent --store store', /cannot open the mount point absent/],
  ['cfs mount image mnt --store absent', /cannot open the store absent/],
  ['cfs mount image mnt --store store --upper tree', /both or neither/],
  [
    'cfs mount image mnt --store store --upper tree --work tree/d0',
    /cannot mount the overlay: invalid argument/,
  ],
  ['mount.composefs image mnt -o basedir=store,idmap=image', /cannot apply idmap/],
  ['mount.composefs image mnt -o basedir=store,verty', /unknown mount option "verty"/],
  ['mount.composefs image mnt -s -o basedir=store,verity=off', /takes no value/],
  ['mount.composefs image mnt', /-o basedir=PATH/],
  [
    'strace -qq -o trace -e inject=mount:error=ENODEV cfs mount image mnt --store store',
    /this kernel has no erofs filesystem/,
  ],
  ['CFS_ENGINE=portable cfs mount image mnt --store store', /needs the native engine/],
  ['setpriv --bounding-set=-sys_admin cfs mount image mnt --store store', /mounting needs root/],
];

for (const [command, pattern] of FAILURES) {
  needs(...MOUNTS, 'strace')(
    `a mount that fails with "${pattern.source}" leaves nothing behind`,
    async (t) => {
      const w = await built(t);
      t.regex(
        await w.unshared(
          `cat /proc/mounts > before; ! ${command} 2>&1; cmp before /proc/mounts; losetup -j image; ls -A tmp`,
        ),
        new RegExp(`^[^\n]*${pattern.source}[^\n]*$`),
      );
    },
  );
}

test('a backslash escapes a comma or a colon, and a quoted label keeps its commas', (t) => {
  t.deepEqual(
    parseMountOptions([
      'basedir=old',
      String.raw`basedir=a\,b:c\:d,upperdir=e:f\\,verity,tryverity,context="s0:c1,c2",ro`,
    ]),
    { store: ['a,b', 'c:d'], upper: 'e:f\\', verity: 'require', options: ['context="s0:c1,c2"', 'ro'] },
  );
});

mounts("a store that lacks the image's objects gives a warning", async (t) => {
  const w = await built(t);
  const output = await w.unshared(`mkdir wrong
    cfs mount image mnt --store wrong 2>&1; umount mnt; mount.composefs -o basedir=wrong image mnt 2>&1; umount mnt
    mount.composefs -o basedir=wrong:store image mnt 2>&1`);
  const warning = 'warning: wrong lacks the objects of 4 of the 4 files looked at, so /d0/f0 cannot be read;';
  t.regex(output, new RegExp(`^cfs: ${warning}.*\\nmounted .*\\nmount.composefs: ${warning}.*$`));
});

mounts('a mount that checks objects which have no fs-verity gives a warning', async (t) => {
  const w = await built(t);
  const output = await w.unshared(
    'cfs mount image mnt --store store --try-verity 2>&1; cat mnt/d0/f0 2>&1 || true',
  );
  t.regex(
    output,
    /^cfs: warning: store lacks fs-verity on the objects of 4 of the 4 files.*\n.*\n.*Input\/output error$/,
  );
});
