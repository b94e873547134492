// Follows docs/sealed-boot.md, and boots what that makes under OVMF with Secure Boot on. Each test goes on from the last.
import { readFileSync } from 'node:fs';
import ava from 'ava';
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const TOOLS = [
  'mmdebstrap',
  'qemu-system-x86_64',
  'virt-fw-vars',
  'mcopy',
  'mkfs.vfat',
  'sfdisk',
  'debugfs',
  'sbattach',
];
const test = needs('a mount namespace', 'OVMF', "systemd's stub", ...TOOLS).serial;

const GUIDE = readFileSync(`${PROJECT}/docs/sealed-boot.md`, 'utf8');
/** The blocks of commands under a heading. */
const blocks = (heading) =>
  Array.from(
    GUIDE.split(`\n## ${heading}\n`)[1]
      .split('\n## ')[0]
      .matchAll(/^```sh\n([^]*?)\n```/gm),
    ([, text]) => text,
  );

/** It stands in for a person at the console: it runs the script on the second disk, and turns the machine off. */
const SERVICE = `[Unit]
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
ExecStart=sh -ec 'mount -o ro /dev/vdb /mnt; REPO=oci:/mnt/updates bash -e /mnt/script; echo "guest: done"'
StandardOutput=tty
StandardError=tty
TTYPath=/dev/ttyS0
`;
const DISK = `'os.img?offset=${257 << 20}'`;
const ESP = 'os.img@@1M';
const REPORT = `echo "guest: version $(cat /usr/share/version), $(bootctl status | grep -o 'Secure Boot: [a-z]*')"
echo "guest: root $(findmnt -no OPTIONS / | grep -o 'verity=[a-z]*'), failed units: [$(systemctl --failed --plain --no-legend)]"`;
const report = (version) => [
  `version ${version}, Secure Boot: enabled`,
  'root verity=require, failed units: []',
];

let w;
let removeWorkspace;
const follow = (heading, at = 0) => w.sh(blocks(heading)[at], { env: { REPO: 'oci:stick/updates' } });

/** Gives all that the console showed, and the lines that the script marked. */
async function boot(t, script, { until, flags = '' } = {}) {
  w.write('stick/script', script);
  await w.sh('rm -f stick.img; mkfs.ext4 -q -d stick stick.img 600M');
  const more = '-no-reboot -nic none -drive if=virtio,format=raw,file=stick.img';
  const machine = w.run(['sh', '-c', `exec ${blocks('Boot it')[1]} ${more} ${flags}`], { timeout: 900_000 });
  const lines = [];
  for await (const line of machine) {
    lines.push(line.replace(/\x1b[[\]P][^a-zA-Z\\]*[a-zA-Z\\]|\r/g, ''));
    if (until?.test(line)) machine.kill();
  }
  const screen = lines.join('\n');
  const said = Array.from(screen.matchAll(/guest: (.*)/g), ([, text]) => text);
  if (said.length > 0 && !said.includes('done')) t.log(lines.slice(-40).join('\n'));
  return { screen, said };
}

test('the guide makes a disk, and the hook adds under 2 MB', async (t) => {
  w = workspace({ teardown: (remove) => (removeWorkspace = remove) });
  await w.sh(`node '${PROJECT}/scripts/release/run.js' .`);
  await follow('Make a key');
  await w.sh(
    blocks('Make the tree')[0]
      .replace('--include=', '$&dracut-core,')
      .replace(/^tar /m, 'chroot rootfs update-initramfs -u; cp rootfs/boot/initrd.img-* plain.img\n$&'),
  );
  const [plain, hooked] = (await w.sh('stat -c %s plain.img rootfs/boot/initrd.img-*'))
    .split('\n')
    .map(Number);
  t.log(`initramfs-tools: ${plain} bytes, and ${hooked - plain} more with the hook`);
  t.true(hooked > plain && hooked - plain < 2e6);

  w.write('rootfs/usr/lib/systemd/system/script.service', SERVICE);
  w.write('rootfs/usr/share/version', '1\n');
  await w.sh(`ln -s ../script.service rootfs/usr/lib/systemd/system/multi-user.target.wants/
    ln -s /dev/null rootfs/etc/systemd/system/serial-getty@ttyS0.service
    seq 20000 >rootfs/usr/share/numbers`);
  // The first boot starts a program for each object, which is slow under emulation.
  await w.sh(
    'rm -rf rootfs/usr/share/{doc,info,locale,man,zoneinfo,*-completion,zsh} rootfs/usr/lib/*/{gconv,perl-base} rootfs/var/lib/dpkg/info',
  );
  const { stderr } = await w.run(['bash', '-ec', blocks('Seal it')[0]]);
  t.notRegex(stderr, /warning/);
  await follow('Make the disk');
  await follow('Boot it');

  await w.sh('mkdir stick; echo 2 >rootfs/usr/share/version; seq 30000 >rootfs/usr/share/more-numbers');
  await follow('Publish version 2');
});

ava.after.always(() => removeWorkspace?.());

test('version 1 boots, and pulls version 2', async (t) => {
  const { said, screen } = await boot(
    t,
    `${REPORT}
    touch /usr/stray 2>/dev/null || echo 'guest: read-only'
    echo kept >/etc/note; echo kept >/var/note
    ${blocks('Update the machine')[0]}`,
  );
  t.regex(screen, /turning fs-verity on/);
  t.deepEqual(said, [...report(1), 'read-only', 'done']);
});

test('version 2 boots with the state of version 1, survives a mistyped gc, and rolls back', async (t) => {
  const { said, screen } = await boot(
    t,
    `${REPORT}
    echo guest: $(cat /etc/note /var/note)
    cfs store gc /sysroot/cfs/store /sysroot/cfs/images/v1.cfs --min-age 0
    echo "guest: $(tail -1 /usr/share/more-numbers)"
    ${blocks('Roll back')[0]}`,
  );
  t.notRegex(screen, /turning fs-verity on|recovering journal|recovery required|fsck not present/);
  t.deepEqual(said, [...report(2), 'kept kept', '30000', 'done']);
});

test('version 1 boots again, heeds no fstab of the bare disk, and cannot read an object that was changed', async (t) => {
  w.write('fstab', 'root/other /usr none bind 0 0\n');
  w.write(
    'trap',
    'mkdir other\nmkdir etc\nsymlink usr /scripts/local-bottom\ncd other\nwrite /dev/null ORDER\ncd /etc\nwrite fstab fstab\n',
  );
  await w.sh(`debugfs -w -f trap ${DISK}; debugfs -R 'cat /etc/fstab' ${DISK} | cmp - fstab`);
  const object = (await w.sh('fsverity digest --compact rootfs/usr/share/numbers')).replace(/^../, '$&/');
  await w.sh(`block=$(debugfs -R 'bmap /cfs/store/${object} 3' ${DISK})
    printf X | dd of=os.img bs=1 seek=$(((257 << 20) + 4096 * block)) conv=notrunc status=none`);
  const { said } = await boot(
    t,
    `${REPORT}
    echo "guest: $(cat /usr/share/numbers 2>&1 >/dev/null)"
    ${blocks('Roll back')[1]}`,
  );
  t.deepEqual(said, [...report(1), 'cat: /usr/share/numbers: Input/output error', 'done']);
});

test("dracut's module boots too, with Debian 12's stub, a kernel with no signature, and a transient /etc", async (t) => {
  await w.sh(
    blocks('With dracut')[0]
      .replace(' --add cfs', '')
      .replace(/\/usr\/lib\/modules\/\S+img/, '/plain.img'),
  );
  await w.sh(
    'mv rootfs/plain.img .; sbattach --remove rootfs/boot/vmlinuz-*; echo 3 >rootfs/usr/share/version',
  );
  await follow('With dracut');
  const [plain, hooked] = (await w.sh('stat -c %s plain.img rootfs/usr/lib/modules/*/initramfs.img'))
    .split('\n')
    .map(Number);
  t.log(`dracut: ${plain} bytes, and ${hooked - plain} more with the module`);
  t.true(hooked > plain && hooked - plain < 2e6);
  await w.sh(
    blocks('Publish version 2')[0].replace(
      '--no-sign-kernel',
      '$& --karg cfs.transient=etc --karg systemd.import_credentials=no --stub /usr/lib/systemd/boot/efi/linuxx64.efi.stub',
    ),
    { env: { REPO: 'oci:stick/updates' } },
  );
  t.deepEqual((await boot(t, blocks('Update the machine')[0])).said, ['done']);
  const { said } = await boot(t, `${REPORT}\necho guest: $(cat /etc/note /var/note 2>/dev/null)`);
  t.deepEqual(said, [...report(3), 'kept', 'done']);
});

for (const [hook, gone] of [
  ['dracut', 'v2'],
  ['initramfs-tools', 'v1'],
])
  test(`${hook} refuses a swapped image, and opens no shell`, async (t) => {
    await w.sh(`mkdir -p other; cfs build other other.cfs
      printf 'cd /cfs/images\\nrm ${gone}.cfs\\nwrite other.cfs ${gone}.cfs\\n' | debugfs -w -f - ${DISK}`);
    // A refusal resets the machine. The journal that this leaves would undo the next change by debugfs.
    const { said, screen } = await boot(t, REPORT, { flags: '-snapshot' });
    t.regex(screen, /cfs: no image in \/cfs\/images on the disk has the digest [^]*the root is refused/);
    t.notRegex(screen, /\(initramfs\)|Entering emergency mode/);
    t.deepEqual(said, []);
    await w.sh(`mdel -i ${ESP} ::EFI/Linux/${gone}.efi`);
  });

test('the firmware refuses a UKI whose command line was changed', async (t) => {
  w.write(
    'forged.efi',
    Buffer.from(w.read('v2.efi').toString('latin1').replace('transient=etc', 'transient=var'), 'latin1'),
  );
  await w.sh(`mcopy -i ${ESP} forged.efi ::EFI/Linux/`);
  const { screen } = await boot(t, REPORT, { until: /Access denied|Security violation/i });
  t.regex(screen, /forged\.efi.*(Access denied|Security violation)/i);
  t.notRegex(screen, /Linux version/);
});
