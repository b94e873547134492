// Finds and reads what a UKI is made of: in the tree, in a UKI that the tree has already, or where the user says.
import { basename, join, resolve } from 'node:path';
import { toBytes } from '../../base/bytes.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { childrenAt, rowOfType } from '../../formats/packages/database.js';
import { PeProgram } from '../../formats/pe/program.js';
import { firstSection, MAX_UKI } from '../../formats/pe/sections.js';
import { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import { TreeFiles } from '../profiles/files.js';
import type { Wish } from '../sources/kept-files.js';
import type { Reading } from '../sources/reading.js';

export const MODULES = '/usr/lib/modules';
export const UKI_FOLDER = '/boot/EFI/Linux';
const SYSTEMD_FOLDER = '/usr/lib/systemd/boot/efi';
const KARGS_FOLDER = '/usr/lib/bootc/kargs.d';

/** For each architecture of OCI: its name in UEFI, its name in kargs.d, and its number in a PE file. */
export const ARCHITECTURES: Record<string, { efi: string; kargs: string; machine: number }> = {
  amd64: { efi: 'x64', kargs: 'x86_64', machine: 0x8664 },
  arm64: { efi: 'aa64', kargs: 'aarch64', machine: 0xaa64 },
  '386': { efi: 'ia32', kargs: 'x86', machine: 0x14c },
  arm: { efi: 'arm', kargs: 'arm', machine: 0x1c2 },
  riscv64: { efi: 'riscv64', kargs: 'riscv64', machine: 0x5064 },
  loong64: { efi: 'loongarch64', kargs: 'loongarch64', machine: 0x6264 },
};

/** Where a kernel and its initramfs may be: first where bootc wants them, and then where Debian and Fedora put them. */
export const placesOf = (version: string): Record<'kernel' | 'initramfs', string[]> => ({
  kernel: [`${MODULES}/${version}/vmlinuz`, `/boot/vmlinuz-${version}`],
  initramfs: [
    `${MODULES}/${version}/initramfs.img`,
    `/boot/initrd.img-${version}`,
    `/boot/initramfs-${version}.img`,
  ],
});

const LIKELY_PARTS =
  /(^|\/)(vmlinuz[^/]*|initr(d|amfs)[^/]*\.img[^/]*|os-release|kargs\.d\/[^/]+|[^/]+\.efi(\.stub|\.signed)?)$/;

/** Keeps the parts as an archive passes by. */
export const wishOfParts: Wish = ({ path, size }, { inMemory }) =>
  inMemory + size <= MAX_UKI && LIKELY_PARTS.test(path) && 'memory';

export const refusal = (fault: string): ComposefsError => new ComposefsError('INVALID_TREE', fault);

export interface Part {
  /** What messages call it, not escaped. */
  name: string;
  data: Buffer;
  /** Its place in the tree, if it has one. */
  row?: Row;
}

export const programOf = ({ name, data }: Part): PeProgram => withinFile(name, () => new PeProgram(data));

/** A section that holds a line. Only its first 4 KiB count, which is more than any kernel takes. */
export const textOf = (section: Buffer | undefined): string | undefined =>
  section?.toString('utf8', 0, 4096).split('\0')[0]!.trim();

export interface Parts {
  /** The kernel's release, as `uname -r` prints it. It is bytes. */
  version: string;
  kernel: Part;
  initramfs: Part;
  stub: Part;
  osRelease: Part;
  kargs: Part[];
  /** systemd-boot. `bootctl` takes a copy that ends in .signed first, so that is one too. */
  loaders: Part[];
  /** The command line of a UKI that the tree has, for any kernel. */
  oldCommandLine: string;
  /** The UKI that the tree has for this kernel, from the image that it was derived from. */
  oldUki?: { name: string; program: PeProgram } | undefined;
}

/** What the user gives in place of the tree's own. */
export interface GivenParts {
  /** A directory that is named like the kernel's release, and holds vmlinuz and initramfs.img. */
  kernelDir?: string | undefined;
  /** systemd's stub, with which a UKI starts. */
  stub?: string | undefined;
}

function commandLineIn(uki: Part | undefined): string {
  try {
    return textOf(uki && firstSection(uki.data, '.cmdline')) ?? '';
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    // A UKI that is only to be replaced may be anything.
    return '';
  }
}

export class PartFinder {
  private readonly files: TreeFiles;

  constructor(
    readonly tree: SortedTree,
    readonly reading: Reading,
  ) {
    this.files = new TreeFiles(tree, reading);
  }

  /** The first of these that is a regular file. Symlinks are followed. */
  file(...paths: string[]): Row | undefined {
    const [row] = paths.flatMap((path) => rowOfType(this.tree, path) ?? []);
    return row === undefined ? undefined : new Row(this.tree.table, row);
  }

  /** The names in a directory, sorted. */
  names(folder: string): string[] {
    return childrenAt(this.tree, folder).map(([name]) => name);
  }

  async read(rows: readonly Row[]): Promise<(Part & { row: Row })[]> {
    const all = await this.files.read(rows);
    return rows.map((row, at) => ({ name: Buffer.from(row.path, 'latin1').toString(), data: all[at]!, row }));
  }

  async find(architecture: string, given: GivenParts): Promise<Parts> {
    const efi = ARCHITECTURES[architecture]?.efi;
    if (!efi)
      throw refusal(`it is for ${showText(architecture)}, which has no UEFI and so cannot boot a UKI`);
    const stubPath = `${SYSTEMD_FOLDER}/linux${efi}.efi.stub`;
    const stub = given.stub === undefined ? this.file(stubPath) : undefined;
    if (!stub && given.stub === undefined)
      throw refusal(
        `it has no stub at ${stubPath}; install systemd-boot-efi (Debian) or systemd-boot-unsigned (Fedora) in it, or name one with --stub`,
      );
    const osRelease = this.file('/usr/lib/os-release', '/etc/os-release');
    if (!osRelease)
      throw refusal('it has no /usr/lib/os-release, which names the system in the boot menu; add one');
    const kargs = this.names(KARGS_FOLDER).flatMap(
      (name) => (/.\.toml$/s.test(name) && this.file(`${KARGS_FOLDER}/${name}`)) || [],
    );
    const loaders = ['.signed', ''].flatMap(
      (end) => this.file(`${SYSTEMD_FOLDER}/systemd-boot${efi}.efi${end}`) ?? [],
    );
    const [version, ...kernelFiles] = given.kernelDir === undefined ? this.ownKernel() : [];
    const ukis = this.ukis();
    // Asking for all at once reads an archive again at most once.
    await this.files.read([stub, osRelease, kargs, loaders, kernelFiles, ukis].flat().filter((row) => !!row));
    const one = async (row: Row | undefined): Promise<Part | undefined> => row && (await this.read([row]))[0];
    return {
      ...(given.kernelDir === undefined
        ? await this.completed(version, await one(kernelFiles[0]), await one(kernelFiles[1]))
        : await this.givenKernel(given.kernelDir)),
      stub: (await one(stub)) ?? (await this.ownFile(given.stub!)),
      osRelease: (await one(osRelease))!,
      kargs: await this.read(kargs),
      oldCommandLine: commandLineIn(await one(ukis[0])),
      loaders: await this.read([...new Map(loaders.map((row) => [row.index, row])).values()]),
    };
  }

  private ukis(): Row[] {
    return this.names(UKI_FOLDER).flatMap(
      (name) => (/(?<!\.addon)\.efi$/.test(name) && this.file(`${UKI_FOLDER}/${name}`)) || [],
    );
  }

  private initramfsOf(version: string): Row | undefined {
    return this.file(...placesOf(version).initramfs);
  }

  private ownKernel(): [version?: string, kernel?: Row, initramfs?: Row] {
    const withKernels = (versions: string[]): { version: string; row: Row }[] =>
      versions.flatMap((version) => {
        const row = this.file(...placesOf(version).kernel);
        return row ? { version, row } : [];
      });
    let kernels = withKernels(this.names(MODULES));
    // A kernel with no modules counts only if there is no other: Arch and Fedora keep such copies in /boot.
    if (kernels.length === 0 && this.ukis().length === 0)
      kernels = withKernels(this.names('/boot').flatMap((name) => /^vmlinuz-(.+)/s.exec(name)?.[1] ?? []));
    const [first, second] = kernels;
    if (second)
      throw refusal(
        `it has ${kernels.length} kernels, such as ${show(first!.row.path)} and ${show(second.row.path)}, and a UKI holds one; remove all but one from it`,
      );
    return [first?.version, first?.row, first && this.initramfsOf(first.version)];
  }

  /** Sealing takes the kernel and the initramfs out of an image, so one that is derived from it has them in its UKI. */
  private async completed(
    ownVersion: string | undefined,
    ownKernel: Part | undefined,
    ownInitramfs: Part | undefined,
  ): Promise<Pick<Parts, 'version' | 'kernel' | 'initramfs' | 'oldUki'>> {
    const ukis = (ownKernel && ownInitramfs ? [] : await this.read(this.ukis())).map((part) => {
      const program = programOf(part);
      const version = textOf(program.content('.uname'));
      return { name: part.name, program, version: version ?? basename(part.row.path, '.efi') };
    });
    const fitting = ukis.filter(({ version }) => version === (ownVersion ?? version));
    if (fitting.length > 1)
      throw refusal(
        `it has ${fitting.length} UKIs in ${UKI_FOLDER} to take the kernel from; remove all but one from it`,
      );
    const [oldUki] = fitting;
    const section = (name: string): Part | undefined => {
      const data = oldUki?.program.content(name);
      return data && { name: `${oldUki!.name}, section ${name}`, data };
    };
    const [version, kernel] = [ownVersion ?? oldUki?.version, ownKernel ?? section('.linux')];
    if (version === undefined || !kernel)
      throw refusal(
        `it has no kernel: no ${MODULES}/VERSION/vmlinuz, /boot/vmlinuz-VERSION or UKI in ${UKI_FOLDER}; install one in it, or give --kernel-dir`,
      );
    const rebuilt = ownInitramfs ? undefined : this.initramfsOf(version);
    const initramfs = ownInitramfs ?? (rebuilt ? (await this.read([rebuilt]))[0] : section('.initrd'));
    if (!initramfs)
      throw refusal(
        `it has no initramfs at ${show(`${MODULES}/${version}/initramfs.img`)}; make one there with dracut or mkinitramfs`,
      );
    return { version, kernel, initramfs, oldUki };
  }

  private async givenKernel(folder: string): Promise<Pick<Parts, 'version' | 'kernel' | 'initramfs'>> {
    return {
      version: toBytes(basename(resolve(folder))),
      kernel: await this.ownFile(join(folder, 'vmlinuz')),
      initramfs: await this.ownFile(join(folder, 'initramfs.img')),
    };
  }

  /** A file of this machine. */
  private async ownFile(name: string): Promise<Part> {
    const { run } = this.reading.request;
    return { name, data: await withinFile(name, () => readWholeFile(name, MAX_UKI, 'INVALID_CONFIG', run)) };
  }
}
