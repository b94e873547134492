// Boots Debian's 6.12 kernel in QEMU, because the proof of fs-verity needs a kernel that has it,
// and runs checks.sh inside, on this machine's own programs.
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';

const project = fileURLToPath(new URL('../../../..', import.meta.url));
const unpacked = join(project, 'build/kernel');
const MODULES = [
  'crc32c_generic',
  'virtio_pci',
  'virtio_blk',
  '9p',
  '9pnet_virtio',
  'ext4',
  'erofs',
  'overlay',
  'loop',
  'fuse',
  'ecdsa_generic',
];
const $ = execa({ env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });

/** Downloaded and unpacked, never installed. */
async function kernelVersion() {
  if (!existsSync(join(unpacked, 'ready'))) {
    rmSync(unpacked, { recursive: true, force: true });
    mkdirSync(unpacked, { recursive: true });
    const [name] = /linux-image-6\.12\.\S+/.exec((await $`apt-cache depends linux-image-6.12-amd64`).stdout);
    await $({ cwd: unpacked })`apt-get download ${name}`;
    await $({ cwd: unpacked })`dpkg-deb -x ${readdirSync(unpacked)[0]} .`;
    const version = name.replace('linux-image-', '');
    await $`depmod -b ${unpacked} ${version}`;
    writeFileSync(join(unpacked, 'ready'), version);
  }
  return readFileSync(join(unpacked, 'ready'), 'utf8');
}

async function makeInitramfs(folder, version) {
  const root = join(folder, 'initramfs');
  mkdirSync(join(root, 'bin'), { recursive: true });
  cpSync('/bin/busybox', join(root, 'bin/busybox'), { dereference: true });
  const { stdout } = await $`modprobe -d ${unpacked} -S ${version} --show-depends -a ${MODULES}`;
  const modules = [...new Set(stdout.match(/(?<=^insmod )\S+/gm))];
  for (const module of modules) {
    cpSync(module, join(root, basename(module)));
    if (module.endsWith('.xz')) await $`xz -d ${join(root, basename(module))}`;
  }
  const init = `#!/bin/busybox sh
/bin/busybox --install -s /bin
${modules.map((module) => `insmod /${basename(module, '.xz')}`).join('\n')}
mkdir /host
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs dev /host/dev
ln -s /proc/self/fd /host/dev/fd
mount -t tmpfs tmpfs /host/run
mkdir /host/run/disk
mount -t ext4 /host/dev/vda /host/run/disk
PATH='${join(folder, 'bin')}:${dirname(process.execPath)}:/usr/sbin:/usr/bin:/sbin:/bin' TMPDIR=/run \\
  /bin/chroot /host /bin/bash '${join(project, 'test/system/verity/kernel/checks.sh')}'
/bin/poweroff -f
`;
  writeFileSync(join(root, 'init'), init);
  chmodSync(join(root, 'init'), 0o755);
  const input = readdirSync(root, { recursive: true }).join('\n');
  await $({ cwd: root, input, stdout: { file: join(folder, 'initrd') } })`cpio -o -H newc --quiet`;
}

const folder = mkdtempSync(join(tmpdir(), 'cfs-kernel-'));
try {
  const version = await kernelVersion();
  await makeInitramfs(folder, version);
  mkdirSync(join(folder, 'bin'));
  for (const name of readdirSync(join(project, 'bin')).filter(
    (file) => file.endsWith('.js') && file !== 'launch.js',
  )) {
    await $`ln -s ${join(project, 'bin', name)} ${join(folder, 'bin', basename(name, '.js'))}`;
  }
  await $`mkfs.ext4 -q -b 4096 -O verity ${join(folder, 'disk')} 256M`;

  const machine = ['-m', '1G', '-cpu', 'max', '-smp', '2', '-nographic', '-no-reboot', '-nic', 'none'];
  const boot = [
    '-kernel',
    join(unpacked, `boot/vmlinuz-${version}`),
    '-initrd',
    join(folder, 'initrd'),
    '-append',
    'console=ttyS0 loglevel=1 panic=-1',
  ];
  const drives = [
    '-drive',
    `file=${join(folder, 'disk')},if=virtio,format=raw`,
    '-virtfs',
    'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap',
  ];
  const lines = [];
  for await (const line of $({
    stdin: 'ignore',
    timeout: 900_000,
  })`qemu-system-x86_64 ${machine} ${boot} ${drives}`) {
    // The firmware prints terminal controls.
    const text = line.replace(/.*\x1b\S*/, '').trim();
    lines.push(text);
    if (text) console.log(text);
  }
  const [passed, failed] = [/^ok /, /^not ok /].map(
    (pattern) => lines.filter((line) => pattern.test(line)).length,
  );
  const finished = lines.includes('all checks have run');
  console.log(`kernel: ${passed} passed, ${failed + Number(!finished)} failed`);
  process.exitCode = finished && failed === 0 ? 0 : 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
