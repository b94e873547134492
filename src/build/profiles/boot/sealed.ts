// What bootc demands of the boot files in a sealed container image, apart from the right digest.
import { isUtf8 } from 'node:buffer';
import { algorithmOf, type HashAlgorithm } from '../../../base/algorithms.js';
import { toBuffer } from '../../../base/bytes.js';
import { ComposefsError, inFile } from '../../../base/errors.js';
import { show } from '../../../base/escape.js';
import { bootFileError, firstSection } from '../../../formats/pe/sections.js';
import type { Row } from '../../../formats/tree/row.js';
import type { TreeFiles } from '../files.js';
import { bootDigestsOf, type BootDigest } from './boot-digests.js';
import { entriesIn, ukisIn } from './boot-files.js';
import { commandLineText } from './command-line.js';
import { findArgument, isVerityOptional, wordsOf } from './kernel-argument.js';

/** A line of os-release that names the system, with no quote left open. */
const NAME_LINE = /^(PRETTY_NAME|NAME|ID)=([^"'\n]|"([^"\\\n]|\\.)*"|'[^'\n]*')*$/m;
const MAX_OS_RELEASE = 1 << 16;

export const LEFTOVER_ENTRY =
  'bootc installs this entry, unsealed, in place of any UKI; remove it from the image';

export const namesSystem = (osRelease: Buffer): boolean =>
  NAME_LINE.test(osRelease.toString('utf8', 0, MAX_OS_RELEASE));

export interface Seal {
  /** Each digest that the UKIs name. */
  digests: (BootDigest & { file: string })[];
  /** What keeps the image from being installed sealed, whatever its digest. */
  problems: string[];
}

interface SealRequest {
  /** The hash of the repository that installs the image. */
  hash: HashAlgorithm;
  isExcluded: (path: string) => boolean;
  warn: (message: string) => void;
  /** Says what is wrong with a UKI's signature, if that is to be checked. */
  signatureFault?: ((data: Buffer) => string | undefined) | undefined;
}

/** The digests of each way to boot a UKI, and that of its first command line, which bootc checks before it installs. */
function digestsOf(data: Buffer, hash: HashAlgorithm, warn: SealRequest['warn']): BootDigest[] {
  const commandLine = commandLineText(firstSection(data, '.cmdline'));
  const first = findArgument(commandLine, hash);
  if (isVerityOptional(first.argument))
    warn('the ? before its digest makes fs-verity optional, so it seals nothing');
  if (!wordsOf(commandLine).some((word) => word.startsWith('composefs=')))
    warn('it has only composefs.digest=, and bootc 1.16.9 mounts the root only if it finds composefs=');
  const digests = bootDigestsOf(data, hash, warn);
  return digests.some(({ digest }) => digest === first.digest) ? digests : [first, ...digests];
}

/** Refuses a UKI that lacks a part which bootc reads. */
function checkParts(path: string, data: Buffer, digests: BootDigest[], hash: HashAlgorithm): void {
  const other = digests.map(({ digest }) => algorithmOf(digest)).find((found) => found !== hash);
  if (other)
    throw bootFileError(
      `its digest is ${other}, and bootc takes only ${hash}; for cfsctl, give --hash=${other}`,
    );
  if (!isUtf8(toBuffer(path))) throw bootFileError('its path is not UTF-8');
  for (const name of ['.linux', '.initrd']) firstSection(data, name);
  const release = firstSection(data, '.osrel');
  if (!isUtf8(release)) throw bootFileError('its .osrel section is not UTF-8');
  if (!namesSystem(release)) throw bootFileError('its .osrel section has no PRETTY_NAME, NAME or ID');
}

/** Judges the boot files as bootc does. It throws only if there is no digest to compare with. */
export async function readSeal(
  files: TreeFiles,
  { hash, isExcluded, warn, signatureFault }: SealRequest,
): Promise<Seal> {
  const included = (rows: Row[]): Row[] => rows.filter(({ path }) => !isExcluded(path));
  const found = ukisIn(files);
  const ukis = included(found.ukis).filter(({ path }) => path.startsWith('/boot/'));
  const misplaced = included(found.ukis)
    .filter((uki) => !ukis.includes(uki))
    .map(
      ({ path }) =>
        `${show(path)}: bootc takes it for a UKI, and no file outside /boot can hold the tree's own digest; remove it from the image`,
    );
  if (ukis.length === 0)
    throw new ComposefsError(
      'NOT_FOUND',
      ['it has no UKI in /boot/EFI/Linux', ...misplaced.slice(0, 1)].join('; '),
    );
  for (const { path } of included(found.amongAddons))
    warn(`${show(path)}: composefs-rs 0.9 takes it for a UKI, because its name does not end in .addon.efi`);

  const digests: Seal['digests'] = [];
  const errors: ComposefsError[] = [];
  for (const uki of ukis) {
    const [file, [data]] = [show(uki.path), await files.read([uki])];
    try {
      const own = digestsOf(data!, hash, (message) => warn(`${file}: ${message}`));
      digests.push(...own.map((digest) => ({ ...digest, file })));
      checkParts(uki.path, data!, own, hash);
      const fault = signatureFault?.(data!);
      if (fault) throw bootFileError(fault);
    } catch (error) {
      if (!(error instanceof ComposefsError)) throw error;
      errors.push(inFile(file, error) as ComposefsError);
    }
  }
  if (digests.length === 0) throw errors[0]!;
  const leftOver = included(entriesIn(files)).map(({ path }) => `${show(path)}: ${LEFTOVER_ENTRY}`);
  return { digests, problems: [...leftOver, ...errors.map(({ message }) => message), ...misplaced] };
}
