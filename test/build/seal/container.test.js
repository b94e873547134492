// Sealing a container image for bootc: what is added, what is refused, and what is doubted.
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { cat, checkBoot, digest, seal } from '../../../dist/index.js';
import { cpioOf } from '../../helpers/cpio.js';
import { collect } from '../../helpers/data.js';
import { imageOf, layerBlob } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { readImage } from '../../helpers/oci.js';
import { certificate } from '../../helpers/registry-setting.js';
import {
  bootcImage,
  efiProgram,
  FILES,
  INITRAMFS,
  initramfsOf,
  KARGS,
  KERNEL,
  LOADER,
  STUB,
  tarOfFiles,
  UKI,
} from '../../helpers/sealing.js';
import { workspace } from '../../helpers/workspace.js';

/** Seals into the source's own layout. */
async function sealed(w, source, options = {}) {
  const [image, warnings] = [`oci:${w.path('layout')}:sealed`, []];
  const result = await seal(source, image, { ...options, onWarning: (text) => warnings.push(text) });
  return { ...result, image, warnings: warnings.filter((text) => !text.startsWith('there is no --key')) };
}

/** The sealed image with one more layer. */
const derived = (w, files) =>
  imageOf(w, ...readImage(w, 'layout', 'sealed').layers.map(plain(w)), layerBlob(w, tarOfFiles(files)));
const plain = (w) => (layer) => layerBlob(w, w.read(`layout/blobs/${layer.digest.replace(':', '/')}`));

/** A section of the UKI, as binutils reads it. */
async function sectionOf(w, { image, uki }, name) {
  w.write('uki.efi', await collect(cat(image, uki)));
  await w.ok(`objcopy -I pei-x86-64 --dump-section ${name}=section uki.efi copy`);
  return w.read('section');
}

const withBinutils = needs('objcopy', "systemd's stub");

test("the digest holds under every release, and the source's layers stay", async (t) => {
  const w = workspace(t);
  const source = bootcImage(w);
  const of = async (image, composefsRs) => (await digest(image, { profile: 'bootc', composefsRs })).digest;
  t.not(await of(source, '0.9.0'), await of(source, '0.9.4'));
  const result = await sealed(w, source);
  t.like(result, {
    uki: UKI,
    kernelVersion: '6.12',
    signed: false,
    commandLine: `rw composefs=${result.digest}`,
  });
  t.deepEqual(result.warnings, []);
  for (const composefsRs of ['0.9.0', '0.9.1', '0.9.2', '0.9.3', '0.9.4']) {
    t.is(await of(result.image, composefsRs), result.digest);
    t.like(await checkBoot(result.image, { sealed: true, composefsRs }), { ok: true });
  }
  const [before, after] = ['v', 'sealed'].map((tag) => readImage(w, 'layout', tag));
  t.deepEqual(after.layers.slice(0, -2), before.layers);
  t.deepEqual(
    [after.config.rootfs.diff_ids.length, after.config.config.Labels],
    [3, { 'containers.bootc': '1' }],
  );
  t.is(await w.ok(`cfs ls ${result.image} /usr/lib/modules/6.12`), '');
});

withBinutils('the UKI holds the parts, and the arguments in the order of bootc', async (t) => {
  const w = workspace(t);
  const source = bootcImage(w, {
    [KERNEL]: gzipSync(efiProgram([['.sbat', 'sbat,1,y\nlinux,1,Linux\n']])),
    [`${KARGS}/05.toml`]:
      '\ufeff# Saved on Windows\r\nkargs = [\r\n  "a=1 b",\r\n  \'c="d e"\', # why\r\n  "rw",\r\n]\r\n',
    [`${KARGS}/20.toml`]: 'kargs = ["arm"]\nmatch-architectures = ["aarch64"]',
    [`${KARGS}/30.toml`]: 'kargs = ["intel", "a=2"]\nmatch-architectures = ["x86_64"]',
    [`${KARGS}/notes.txt`]: 'not TOML',
  });
  const result = await sealed(w, source, { karg: ['quiet', 'last=1'] });
  const text = async (name) => String(await sectionOf(w, result, name));
  t.is(await text('.cmdline'), `a=1 b c="d e" rw intel a=2 composefs=${result.digest} quiet last=1`);
  t.deepEqual([await text('.osrel'), await text('.uname')], ['ID=demo\n', '6.12']);
  t.deepEqual(await sectionOf(w, result, '.initrd'), FILES[INITRAMFS]);
  t.regex(await text('.linux'), /^MZ/);
  t.regex(await text('.sbat'), /^sbat,1,SBAT Version.*\nstub,1,Stub\nlinux,1,Linux\nuki,1,UKI.*\n\0$/);
});

withBinutils('an image that is derived from a sealed one takes what it lacks from the old UKI', async (t) => {
  const w = workspace(t);
  const leftovers = {
    'boot/initrd.img-6.12': 'stale',
    'boot/vmlinuz-6.12': 'stale',
    'boot/vmlinuz-0-rescue': 'other',
  };
  const first = await sealed(w, bootcImage(w, leftovers), { karg: 'quiet' });
  t.like(await sealed(w, first.image, { karg: 'quiet' }), {
    container: { manifestDigest: first.container.manifestDigest },
  });

  const initramfs = initramfsOf('usr/lib/bootc/initramfs-setup', 'more');
  const second = await sealed(w, derived(w, { 'usr/app': 'app', [INITRAMFS]: initramfs }), { karg: 'own' });
  t.not(second.digest, first.digest);
  t.deepEqual(
    [await sectionOf(w, second, '.linux'), await sectionOf(w, second, '.initrd')],
    [FILES[KERNEL], initramfs],
  );
  t.regex(second.warnings.join(), /^the old UKI had kernel arguments that the new one lacks: quiet;/);

  const next = 'usr/lib/modules/6.13';
  const third = await sealed(
    w,
    derived(w, { [`${next}/vmlinuz`]: FILES[KERNEL], [`${next}/initramfs.img`]: initramfs }),
  );
  t.regex(third.warnings.join(), /the new one lacks: own;/);
  t.like(await checkBoot(third.image, { sealed: true }), {
    ok: true,
    files: { length: 1, 0: { file: '/boot/EFI/Linux/6.13.efi' } },
  });
});

test('the kernel and the stub may come from outside the image', async (t) => {
  const w = workspace(t);
  for (const path of [KERNEL, INITRAMFS, STUB]) w.write(path, FILES[path]);
  const source = bootcImage(w, { [KERNEL]: undefined, [INITRAMFS]: undefined, [STUB]: undefined });
  t.like(await sealed(w, source, { kernelDir: w.path('usr/lib/modules/6.12/'), stub: w.path(STUB) }), {
    uki: UKI,
  });
});

test('a host of format 2, or of either, gets its own digest', async (t) => {
  const w = workspace(t);
  const old = await sealed(w, bootcImage(w), { formatVersion: 2, allowMissingVerity: true });
  t.is(
    old.commandLine,
    `rw composefs=?${(await digest(old.image, { profile: 'bootc', formatVersion: 2 })).digest}`,
  );
  const both = await sealed(w, bootcImage(w), { bothFormats: true });
  t.is(
    both.commandLine,
    `rw composefs.digest=v1-sha512-12:${(await digest(both.image, { profile: 'bootc' })).digest} composefs=${old.digest}`,
  );
});

const ADDON = 'boot/loader/addons/a.addon.efi';
const kargs = (text) => ({ [`${KARGS}/10.toml`]: text });

for (const [what, changes, message, options] of [
  ['no kernel', { [KERNEL]: undefined }, /has no kernel.*--kernel-dir/],
  [
    'two kernels',
    { 'usr/lib/modules/6.1/vmlinuz': 'x' },
    /2 kernels, such as .*6\.1\/vmlinuz and .*6\.12\/vmlinuz.*remove/,
  ],
  ['a second kernel in /boot', { 'boot/vmlinuz-6.1': 'x', 'usr/lib/modules/6.1/': '' }, /2 kernels/],
  ['a UKI for a kernel', { [KERNEL]: efiProgram([['.linux', 'x']]) }, /vmlinuz is a whole UKI/],
  [
    'systemd-boot for a stub',
    { [STUB]: efiProgram([['.sdmagic', '#### LoaderInfo: systemd-boot 252']]) },
    /is systemd-boot/,
  ],
  [
    'an addon with a digest',
    { [ADDON]: efiProgram([['.cmdline', 'composefs.digest=0']]) },
    /addon\.efi: leave out/,
  ],
  ['a digest in quotes', {}, /leave out a="b composefs/, { karg: 'a="b composefs=0"' }],
  ['a misspelt cfs.transient', {}, /takes etc, var or etc,var/, { karg: 'cfs.transient=etcc' }],
  ['an empty kernel', { [KERNEL]: '' }, /vmlinuz is empty/],
  ['a kernel that is cut short', { [KERNEL]: FILES[KERNEL].subarray(0, 1100) }, /vmlinuz: it is truncated/],
  [
    'a kernel for arm64',
    { [KERNEL]: efiProgram([], { machine: 0xaa64 }) },
    /vmlinuz is not a program for amd64/,
  ],
  ['no initramfs', { [INITRAMFS]: undefined }, /no initramfs at .*dracut/],
  ['no stub', { [STUB]: undefined }, /no stub at .*--stub/],
  ['a stub that is text', { [STUB]: 'text' }, /stub: it is not a PE file/],
  ['a UKI for a stub', { [STUB]: efiProgram([['.linux', 'x']]) }, /whole UKI/],
  ['a stub with no room', { [STUB]: efiProgram(Array(13).fill(['.a', 'x'])) }, /no room for 6 more sections/],
  ['a leftover entry', { 'boot/loader/entries/old.conf': 'title x' }, /old\.conf: .*unsealed.*remove it/],
  ['no /sysroot', { 'sysroot/': undefined }, /\/sysroot: .*add one/],
  ['no name', { 'usr/lib/os-release': 'VERSION=1\n' }, /os-release has no PRETTY_NAME/],
  ['broken TOML', kargs('kargs = ["a"\nb'), /10\.toml: line 2: it is not valid TOML/],
  ['an unknown key', kargs('kargs = []\nkarg = []'), /10\.toml: karg is not a known field/],
  ['a digest among the arguments', kargs('kargs = ["composefs=0"]'), /10\.toml: leave out composefs=0/],
  ['an open quote', {}, /--karg: the quote in a="b/, { karg: 'a="b' }],
  ['a NUL in an argument', kargs('kargs = ["a\\u0000"]'), /control character/],
  [
    'a line that Linux would cut',
    {},
    /2048 bytes/,
    { karg: 'x'.repeat(2048 - 'rw composefs= '.length - 128) },
  ],
  ['an option that no host applies', {}, /--use-epoch does not apply/, { useEpoch: true }],
  ['a certificate with no key', {}, /either --key or --signer/, { cert: 'a.crt' }],
])
  test(`${what} is refused, and nothing is written`, async (t) => {
    const w = workspace(t);
    await t.throwsAsync(seal(bootcImage(w, changes), `oci:${w.path('out')}:v`, options), {
      name: 'ComposefsError',
      message,
    });
    t.false(w.exists('out'));
  });

for (const [what, changes, pattern] of [
  [
    'an initramfs that mounts no composefs',
    { [INITRAMFS]: initramfsOf('init', 'usr/lib64/libcomposefs.so.1') },
    /nothing in .* seems to mount/,
  ],
  ['an initramfs that is none', { [INITRAMFS]: 'text' }, /cannot be read as an initramfs/],
  [
    'a module that the initramfs lacks',
    { 'usr/lib/modules/6.12/kernel/fs/erofs/erofs.ko.xz': '' },
    /lacks the kernel module erofs/,
  ],
  [
    "another kernel's initramfs",
    { [INITRAMFS]: initramfsOf('bootc/initramfs-setup', 'lib/modules/6.1/modules.dep') },
    /modules of Linux 6\.1,/,
  ],
  ['a kernel that is no EFI program', { [KERNEL]: 'text' }, /not an EFI program/],
  [
    'a hook that may not be run',
    { [INITRAMFS]: cpioOf([{ name: 'usr/lib/cfs/mount-root' }, { name: 'scripts/local-bottom/cfs' }]) },
    /nothing in .* seems to mount/,
  ],
  [
    'an addon with a shell',
    { [ADDON]: efiProgram([['.cmdline', 'init=/bin/sh\n']]) },
    /addon\.efi: .* root shell/,
  ],
  ['a repeated argument', kargs('kargs = ["rw", "a=1", "b", "a=1", "rw"]'), /repeats a=1,/],
  ['no systemd-boot', { [LOADER]: undefined }, /no systemd-boot/],
  ['bootupd', { 'usr/bin/bootupctl': '' }, /--bootloader systemd/],
  ['no rw', kargs('kargs = ["rd.shell=0"]'), /lacks rw/],
  ['a debug shell', kargs('kargs = ["rw", "systemd.debug_shell"]'), /gives a root shell/],
  [
    'a UKI among the modules',
    { 'usr/lib/modules/6.12/vmlinuz-virt.efi': 'x' },
    /vmlinuz-virt\.efi is removed/,
  ],
])
  test(`${what} gives one warning`, async (t) => {
    const w = workspace(t);
    const { warnings } = await sealed(w, bootcImage(w, changes));
    t.is(warnings.length, 1, warnings.join('\n'));
    t.regex(warnings[0], pattern);
  });

needs('openssl')(
  'an RSA key gives the same image twice, and a check takes only its certificate',
  async (t) => {
    const w = workspace(t);
    await Promise.all([certificate(w, 'db', 'rsa:2048'), certificate(w, 'other')]);
    const source = bootcImage(w);
    await w.sh(`for name in one two; do cfs seal ${source} oci-archive:$name.tar --key db.key --cert db.crt; done; cmp one.tar two.tar
    cfs seal ${source} oci:unsigned; cfs check oci-archive:one.tar --sealed --cert db.crt`);
    t.like(await w.json('cfs check oci-archive:one.tar --sealed --cert other.crt'), {
      exitCode: 1,
      problems: [`${UKI}: it is signed by CN=db, and not under the certificate other.crt`],
    });
    t.like(await w.json('cfs check oci:unsigned --sealed --cert db.crt'), {
      exitCode: 1,
      problems: [`${UKI}: it is not signed, so Secure Boot refuses it`],
    });
    await w.fails('cfs check --cert db.crt', 2, /needs --uki, or --sealed/);
    await w.fails(`cfs seal ${source} oci:out --signer false --cert db.crt`, 2, /the signer false failed/);
    t.false(w.exists('out'));
  },
);

test('a pin holds the source', async (t) => {
  const w = workspace(t);
  await w.ok(`cfs pin ${bootcImage(w)} --profile bootc --no-lint`);
  await w.ok(`cfs seal ${bootcImage(w)} oci:out --pin composefs.lock.json`);
  const { exitCode, all } = await w.run(
    `cfs seal ${bootcImage(w, { 'usr/new': '' })} oci:other --pin composefs.lock.json`,
    { all: true },
  );
  t.deepEqual([exitCode, w.exists('other')], [1, false]);
  t.regex(all, /\/usr\/new/);
});
