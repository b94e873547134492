// Finds and checks a tree's boot files: unified kernel images (UKIs), boot loader entries and kernels.
import { show } from '../../../base/escape.js';
import { treeError } from '../../../formats/tree/limits.js';
import { REGULAR } from '../../../formats/tree/metadata.js';
import type { Row } from '../../../formats/tree/row.js';
import type { TreeFiles } from '../files.js';
import { entryValues } from './command-line.js';

/** The `*.efi` files in a directory and below it, but for the addons. */
function programsIn(files: TreeFiles, directory: string): Row[] {
  return files.list(directory).flatMap((row) => {
    if (row.isDirectory) return programsIn(files, row.path);
    const file = row.path.endsWith('.efi') ? files.regular(row.path) : undefined;
    return file && !row.path.endsWith('.addon.efi') ? file : [];
  });
}

const kernelDirectories = (files: TreeFiles): string[] =>
  files
    .list('/usr/lib/modules')
    .filter(({ isDirectory }) => isDirectory)
    .map(({ path }) => path);

/**
 * The files that bootc takes for UKIs, which it tells by their names alone. composefs-rs 0.9 takes those `amongAddons`
 * too, where bootc 1.16.9 does not look.
 */
export const ukisIn = (files: TreeFiles): { ukis: Row[]; amongAddons: Row[] } => ({
  ukis: ['/boot/EFI/Linux', ...kernelDirectories(files)].flatMap((path) => programsIn(files, path)),
  amongAddons: programsIn(files, '/boot/loader/addons'),
});

export const entriesIn = (files: TreeFiles): Row[] =>
  files
    .list('/boot/loader/entries')
    .filter(({ path }) => path.endsWith('.conf'))
    .map(({ path }) => files.regular(path)!);

export const kernelsIn = (files: TreeFiles): Row[] =>
  kernelDirectories(files)
    .flatMap((path) => files.find(`${path}/vmlinuz`) ?? [])
    .filter(({ inode }) => files.tree.table.type(inode) === REGULAR);

/** Refuses a tree whose boot files are not in order, as composefs-rs does when it gathers them to empty /boot. */
export async function checkBootFiles(files: TreeFiles): Promise<void> {
  ukisIn(files);
  const entries = entriesIn(files);
  (await files.read(entries)).forEach((data, index) => {
    for (const path of entryValues(data.toString('latin1'), 'linux|initrd|efi'))
      if (!files.regular(path))
        throw treeError(entries[index]!.path, `it names ${show(path)}, which is not in the image`);
  });
}
