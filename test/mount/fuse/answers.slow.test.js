// One script asks a kernel mount and a FUSE mount the same questions.
import { readFileSync } from 'node:fs';
import { workspace } from '../../helpers/workspace.js';
import { AS_USER, OPEN_DEVICE } from './ordinary-user.js';
import { SERVE, withFuse } from '../../helpers/serving.js';

const TREE = `mkdir tree mnt; cd tree; mkdir closed listed sticky; touch empty closed/inside $'\\xff\\n' $(printf 'n%.0s' {1..255})
echo inline >inline; seq 2000 >small; seq 400000 >large; seq 70000 >medium; ln small hardlink; head -c 600000 /dev/zero >zeros
for name in secret granted denied locked; do seq -f "$name %g" 100 >$name; done
truncate -s 9M sparse hollow; truncate -s 200K small-sparse
put() { echo data | dd of=$1 bs=4096 seek=$2 conv=notrunc status=none; }; put sparse 0; put sparse 1500; put small-sparse 20
printf '#!/bin/sh\\necho ran\\n' | tee script unmarked >owners-script; cp /usr/bin/id program; cp program setuid
chmod 755 script; chmod 744 owners-script; chmod 4755 setuid; chmod 600 secret granted; chmod 0 locked; chmod 700 closed; chmod 1777 sticky
chown 65534:7 medium; touch -d @-5.000000007 small; ln -s small link; ln -s nowhere dangling; ln -s loop loop; ln -s $(printf 'a/%.0s' {1..2000}) far
mkfifo -m 666 fifo; mknod -m 666 null c 1 3; mknod whiteout c 0 0; python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("socket")'
for name in user trusted security; do setfattr -n $name.note -v text small secret listed; done; setfattr -n trusted.overlay.opaque -v y listed`;
const ACLS = 'setfacl -m u:65534:r granted; setfacl -m u:65534:- denied; setfacl -d -m g:7:rx listed';
/** What no filesystem of the host could hold. */
const DESCRIBED = `/odd-xattrs 0 100644 1 0 0 0 0.0 - - - other.note=x bare=y system.other=z`;

/** The differences that docs/mounting.md lists. */
const LISTED = [
  /^statvfs (blocks|files|ffree):/,
  /^ioctl FIEMAP:/,
  /^seek directory (END|DATA|HOLE):/,
  /^open DIRECT:/,
];

const ASK = '/usr/bin/env PATH=/usr/bin:/bin python3 questions.py mnt >answers';
const withTools = withFuse('python3', 'setfacl', 'setfattr', 'setpriv', 'fusermount3');

/** Runs both scripts, and gives the questions on which they disagree. */
async function compare(t, { kernel, fuse, acls = ACLS }) {
  const w = workspace(t);
  const { env } = w.unprivileged();
  w.write('questions.py', readFileSync(new URL('questions.py', import.meta.url)));
  await w.sh(`(${TREE}; ${acls}); cfs build tree built --store store --hardlinks --verity off
  { cfs dump built; echo '${DESCRIBED}'; } | mkcomposefs --from-file - image; chown 65534 mnt; chmod -R a+rX store image`);
  const answersTo = async (script) => {
    await w.unshared(`rm -f answers; ${OPEN_DEVICE} ${script}`, { env });
    return JSON.parse(w.text('answers'));
  };
  const [expected, actual] = [await answersTo(kernel), await answersTo(fuse)];
  t.is(expected['seek DATA from 5000: sparse'], String(1500 * 4096));
  return Object.keys({ ...expected, ...actual })
    .filter((question) => actual[question] !== expected[question])
    .filter((question) => !LISTED.some((pattern) => pattern.test(question)))
    .map((question) => `${question}: ${expected[question]} in the kernel, ${actual[question]} with FUSE`);
}

const inKernel = (asker, flags = '') => `cfs mount image mnt --store store ${flags}; ${asker} ${ASK}`;
const byRoot = (asker) => `${SERVE} up --store store --fuse; ${asker} ${ASK}; down`;
const byUser = (flags) =>
  `${AS_USER} bash -euo pipefail <<'END'\n${SERVE} up --store store --fuse ${flags}; ${ASK}; fusermount3 -u mnt; wait $daemon\nEND`;

withTools("root's mount answers root as the kernel's does", async (t) => {
  t.deepEqual(await compare(t, { kernel: inKernel(''), fuse: byRoot('') }), []);
});

withTools("root's mount of an image without ACLs answers as the kernel's does", async (t) => {
  t.deepEqual(await compare(t, { kernel: inKernel(''), fuse: byRoot(''), acls: 'true' }), []);
});

withTools("root's mount answers an ordinary user as the kernel's does", async (t) => {
  t.deepEqual(await compare(t, { kernel: inKernel(AS_USER), fuse: byRoot(AS_USER) }), []);
});

withTools("a user's mount with allow_other answers that user as the kernel's does", async (t) => {
  const fuse = `echo user_allow_other >fuse.conf; mount --bind fuse.conf /etc/fuse.conf; ${byUser('-o allow_other')}`;
  t.deepEqual(await compare(t, { kernel: inKernel(AS_USER, '-o nosuid,nodev'), fuse }), []);
});

withTools("a user's private mount answers as the kernel's does to one who may pass over modes", async (t) => {
  const mighty = `${AS_USER} --inh-caps +dac_override --ambient-caps +dac_override --securebits +no_setuid_fixup`;
  t.deepEqual(await compare(t, { kernel: inKernel(mighty, '-o nosuid,nodev'), fuse: byUser('') }), []);
});
