// Small container images that can be sealed, and EFI programs for them, laid out as the PE specification describes.
import { posix } from 'node:path';
import { gzipSync } from 'node:zlib';
import { cpioOf } from './cpio.js';
import { imageOf, layerBlob, tarOf } from './layers.js';

/** A program for 64 bits. Each section is a name and a text of at most 512 bytes. */
export function efiProgram(sections, { machine = 0x8664, flags = 0 } = {}) {
  const data = Buffer.alloc(1024 + 512 * sections.length);
  data.write('MZ');
  data.write('PE\0\0', 64);
  const shorts = { 68: machine, 70: sections.length, 84: 240, 86: 0x22, 88: 0x20b, 156: 10, 158: flags };
  const longs = { 0x3c: 64, 120: 4096, 124: 512, 144: 4096 * (sections.length + 1), 148: 1024, 196: 16 };
  for (const [at, value] of Object.entries(shorts)) data.writeUInt16LE(value, Number(at));
  for (const [at, value] of Object.entries(longs)) data.writeUInt32LE(value, Number(at));
  sections.forEach(([name, text], index) => {
    const [header, offset] = [328 + 40 * index, 1024 + 512 * index];
    data.write(name, header);
    [data.write(text, offset), 4096 * (index + 1), 512, offset].forEach((value, field) =>
      data.writeUInt32LE(value, header + 8 + 4 * field),
    );
    data.writeUInt32LE(0x40000040, header + 36);
  });
  return data;
}

export const initramfsOf = (...names) => gzipSync(cpioOf(names.map((name) => ({ name, mode: 0o100755 }))));

const EFI = 'usr/lib/systemd/boot/efi';
export const [STUB, LOADER] = [`${EFI}/linuxx64.efi.stub`, `${EFI}/systemd-bootx64.efi`];
export const [KERNEL, INITRAMFS] = ['usr/lib/modules/6.12/vmlinuz', 'usr/lib/modules/6.12/initramfs.img'];
export const KARGS = 'usr/lib/bootc/kargs.d';
export const UKI = '/boot/EFI/Linux/6.12.efi';

export const FILES = {
  'boot/': '',
  'sysroot/': '',
  [STUB]: efiProgram([
    ['.text', 'stub'],
    ['.sbat', 'sbat,1,x\nstub,1,Stub\n'],
  ]),
  [LOADER]: efiProgram([['.text', 'loader']]),
  [KERNEL]: efiProgram([['.text', 'kernel']]),
  [INITRAMFS]: initramfsOf('usr/lib/bootc/initramfs-setup'),
  'usr/lib/os-release': 'ID=demo\n',
  [`${KARGS}/10.toml`]: 'kargs = ["rw"]\n',
};

/**
 * A tar of files by path. One that is undefined is left out, and an object has an entry's fields. The directories have
 * mtimes whose fractions all differ, on which the releases of composefs-rs disagree.
 */
export function tarOfFiles(files) {
  const entries = new Map();
  const addDirectory = (name) => {
    if (name === '.' || entries.has(name)) return;
    addDirectory(posix.dirname(name));
    entries.set(name, { name, type: '5', pax: { mtime: `100.${name.length}` } });
  };
  for (const [name, data] of Object.entries(files)) {
    if (data === undefined) continue;
    addDirectory(posix.dirname(`${name}x`));
    if (!name.endsWith('/')) entries.set(name, { name, ...(data.length === undefined ? data : { data }) });
  }
  return tarOf([...entries.values()]);
}

/** Gives the name of a one-layer image of `FILES` with these changes. */
export const bootcImage = (w, changes = {}) => imageOf(w, layerBlob(w, tarOfFiles({ ...FILES, ...changes })));
