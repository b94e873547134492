// A test that lacks root or a tool is skipped, with the reason. In CI it fails instead. No test skips in another way.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { endianness, release, tmpdir } from 'node:os';
import test from 'ava';
import { deviceInCache } from '../../dist/build/cache/devices.js';
import { addon } from '../../dist/system/process/addon.js';
import { Folder } from '../../dist/system/files/folder.js';

process.env.PATH += ':/usr/sbin:/sbin';
// A stricter umask would make the tests' files private, and a diff does not show those.
process.umask(0o022);
delete process.env.SOURCE_DATE_EPOCH;
delete process.env.NODE_EXTRA_CA_CERTS;
delete process.env.LD_PRELOAD;
// This hides every registries.conf of the machine, and their drop-ins.
process.env.CONTAINERS_REGISTRIES_CONF = '/dev/null';
delete process.env.CONTAINERS_REGISTRIES_CONF_OVERRIDE;
delete process.env._CONTAINERS_ROOTLESS_UID;

const succeeds = (script) => spawnSync('sh', ['-c', script], { stdio: 'ignore' }).status === 0;
const hasFilesystem = (type) => readFileSync('/proc/filesystems', 'utf8').includes(`\t${type}\n`);
const isInReferenceBin = (program) =>
  has('REFERENCE_BIN') && existsSync(`${process.env.REFERENCE_BIN}/${program}`);

/** Any other need is the name of a program. */
const CHECKS = {
  root: () => process.geteuid() === 0,
  'a mount namespace': () => process.geteuid() === 0 && succeeds('unshare --mount true'),
  'the addon': () => addon() !== null,
  'fs-xattr': () => succeeds(`"${process.execPath}" -e "import('fs-xattr')"`),
  'a local filesystem': () =>
    succeeds(`stat -f -c %T '${tmpdir()}' | grep -Eq '^(ext|xfs|btrfs|f2fs|tmpfs)'`),
  'a TMPDIR whose times the cache trusts': () => {
    const folder = Folder.open(tmpdir());
    const device = deviceInCache(folder, '.', statSync(tmpdir(), { bigint: true }).dev);
    folder.close();
    return device !== undefined;
  },
  'user xattrs': () => succeeds(`f=$(mktemp) || exit; setfattr -n user.a -v b "$f"; s=$?; rm "$f"; exit $s`),
  "Python's venv": () => succeeds('/usr/bin/python3 -c "import ensurepip"'),
  'the PKCS #11 engine': () => succeeds('openssl engine pkcs11'),
  'Linux 6.8': () => release().localeCompare('6.8', 'en', { numeric: true }) >= 0,
  'the PKCS #11 provider': () => succeeds('openssl list -providers -provider pkcs11 | grep -q pkcs11'),
  'a little-endian processor': () => endianness() === 'LE',
  REFERENCE_BIN: () => Boolean(process.env.REFERENCE_BIN),
  REFERENCE_ROOT: () => Boolean(process.env.REFERENCE_ROOT),
  'apk in REFERENCE_BIN': () => isInReferenceBin('apk'),
  'cfsctl in REFERENCE_BIN': () => isInReferenceBin('cfsctl'),
  'ostree in REFERENCE_BIN': () => isInReferenceBin('ostree'),
  OVMF: () => existsSync('/usr/share/OVMF/OVMF_CODE_4M.secboot.fd'),
  "systemd's stub": () => existsSync('/usr/lib/systemd/boot/efi/linuxx64.efi.stub'),
  erofs: () => hasFilesystem('erofs'),
  overlay: () => hasFilesystem('overlay'),
  fuse: () => hasFilesystem('fuse') && succeeds('test -c /dev/fuse'),
  xfs: () => hasFilesystem('xfs'),
  btrfs: () => hasFilesystem('btrfs'),
};

export const MOUNTS = ['a mount namespace', 'the addon', 'erofs', 'overlay'];

const known = new Map();
function has(need) {
  if (!known.has(need)) known.set(need, CHECKS[need]?.() ?? succeeds(`command -v ${need}`));
  return known.get(need);
}

export function needs(...all) {
  const missing = [...new Set(all)].filter((need) => !has(need)).join(', ');
  if (missing === '') return test;
  const lacking = (title) => {
    if (process.env.CI) test(title, (t) => t.fail(`needs ${missing}`));
    else test.skip(`${title} (needs ${missing})`, () => {});
  };
  return Object.assign(lacking, { serial: lacking });
}

/** For a test that runs once on each engine. */
export const ENGINES = [
  { engine: 'native', env: { CFS_ENGINE: 'native' }, need: 'the addon' },
  { engine: 'portable', env: { CFS_ENGINE: 'portable' }, need: 'fs-xattr' },
];
