// Looks into an initramfs for what a sealed boot needs. Only names are looked at, so all that it finds is a doubt.
import { closing } from '../../base/closing.js';
import { ComposefsError } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { checkAborted, withoutWarnings, type RunOptions } from '../../base/run.js';
import { CpioReader } from '../../formats/cpio/reader.js';
import { withDecompressed } from '../../formats/input/decompress.js';
import { expansionFault } from '../../formats/tree/limits.js';
import { ByteStream } from '../../system/streams/byte-stream.js';
import { ReadBuffer } from '../../system/streams/read-buffer.js';
import { MODULES, type PartFinder, type Parts } from './parts.js';

/** What mounts the root by its digest. Fedora's ostree brings libcomposefs and mkcomposefs along, which do not. */
const OTHER_MOUNTERS =
  /(^|\/)(bootc\/initramfs-setup|bootc-root-setup\.service|composefs-setup-root|mount\.composefs|bin\/cfs(ctl)?|scripts\/.*composefs[^/]*)$/;
/** Our hook, and what runs it in each kind of initramfs. */
const [HOOK, HOOK_CALLER] = [/(^|\/)cfs\/mount-root$/, /(local-bottom\/cfs|\.requires\/cfs-root\.service)$/];
const FILESYSTEMS = { erofs: 'fs/erofs', overlay: 'fs/overlayfs' };
const NOTABLE = /composefs|bootc|cfs|(erofs|overlay)\.ko|modules\.dep$|^(\.\/)?scripts\/local$/;

/** The paths that may matter. */
function notablePathsIn(data: Buffer, run: RunOptions): Promise<string[]> {
  const paths: string[] = [];
  return closing(ByteStream.from([data]), (stream) =>
    withDecompressed(stream, run, async (plain) => {
      const options = { mayLackEnd: true, metadataFault: expansionFault };
      const reader = new CpioReader(new ReadBuffer(plain, { size: 1 << 20, readsAhead: false }), options);
      await reader.readAll(({ path, header }) => {
        checkAborted(run);
        // initramfs-tools passes over a script that may not be run, with no word.
        const isIdle = /-bottom\//.test(path) && (header.mode & 0o100) === 0;
        if (NOTABLE.test(path) && !isIdle) paths.push(path);
        return undefined;
      });
      return paths;
    }),
  );
}

/** `words` are the kernel's arguments. */
export async function doubtsOfInitramfs(
  { initramfs, version }: Parts,
  words: string[],
  finder: PartFinder,
): Promise<string[]> {
  const { run } = finder.reading.request;
  const name = showText(initramfs.name);
  let paths: string[];
  try {
    paths = await notablePathsIn(initramfs.data, withoutWarnings(run));
  } catch (error) {
    if (!(error instanceof ComposefsError) || error.code === 'ABORTED') throw error;
    return [
      `${name} cannot be read as an initramfs, so nothing shows that it mounts composefs: ${error.message}`,
    ];
  }
  const has = (pattern: RegExp): boolean => paths.some((path) => pattern.test(path));
  const doubts = [];
  const hasHook = has(HOOK) && has(HOOK_CALLER);
  if (!hasHook && !has(OTHER_MOUNTERS))
    doubts.push(
      `nothing in ${name} seems to mount composefs, so the digest may go unchecked; build it with dracut's module bootc, or with the hook of cfs`,
    );
  for (const [module, folder] of Object.entries(FILESYSTEMS)) {
    const isModule = finder
      .names(`${MODULES}/${version}/kernel/${folder}`)
      .some((file) => file.startsWith(`${module}.ko`));
    if (isModule && !has(new RegExp(`/${module}\\.ko`)))
      doubts.push(`${name} lacks the kernel module ${module}`);
  }
  const versions = paths.flatMap((path) => /modules\/([^/]+)\/modules\.dep$/.exec(path)?.[1] ?? []);
  if (versions.length > 0 && !versions.includes(version))
    doubts.push(`${name} has the modules of Linux ${show(versions[0]!)}, and the kernel is ${show(version)}`);
  if (hasHook && has(/scripts\/local$/) && !words.some((word) => word.startsWith('root=')))
    doubts.push(
      'initramfs-tools finds the disk by root=, which the command line lacks; add it, as in --karg root=LABEL=os',
    );
  if (hasHook && !finder.names('/').includes('sysroot'))
    doubts.push('the tree has no directory /sysroot, so the running system cannot reach its store; add one');
  return doubts;
}
