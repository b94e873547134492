// Xattrs through the program getfattr, for an install in which nothing is compiled.
import { toBytes, toText, type Bytes } from '../../../base/bytes.js';
import { errnoInMessage } from '../../../base/errno.js';
import { ComposefsError } from '../../../base/errors.js';
import { show, unescapeOctal } from '../../../base/escape.js';
import type { Paths } from '../../../base/paths.js';
import type { RunOptions } from '../../../base/run.js';
import type { Folder } from '../../files/folder.js';
import { pathOfDescriptor } from '../../process/proc.js';
import { runProgram } from '../../process/programs.js';

export type NamedValues = [name: Bytes, value: Bytes][];

let isThere: Promise<boolean> | undefined;

/** Whether a usable getfattr is installed. BusyBox has one that cannot print binary values. */
export const hasGetfattr = (): Promise<boolean> =>
  (isThere ??= runProgram('getfattr', ['--help']).then(({ stdout }) => stdout.includes('--encoding')));

/** Reads the output of `getfattr --dump` into xattrs by path, for the files that have any. See getfattr(1). */
export function parseListing(listing: string): Map<string, NamedValues> {
  const byPath = new Map<string, NamedValues>();
  // A blank line ends each file's part, and a name may look like a heading.
  for (const part of listing.split('\n\n').filter(Boolean)) {
    const [heading = '', ...lines] = part.split('\n');
    const pairs = lines.filter(Boolean).map((line): NamedValues[number] => {
      const [name = '', value = ''] = line.split('=');
      return [unescapeOctal(name), toBytes(Buffer.from(value.slice('0x'.length), 'hex'))];
    });
    byPath.set(unescapeOctal(heading.slice('# file: ./'.length)), pairs);
  }
  return byPath;
}

/**
 * Reads the xattrs that match the regular expression `names`. xargs passes the paths on, because Node passes only
 * text.
 */
export async function readWithGetfattr(
  folder: Folder,
  paths: Paths,
  names: string,
  { signal }: RunOptions,
): Promise<Map<string, NamedValues>> {
  const input = Buffer.from(
    Array.from({ length: paths.count }, (_, index) => `./${paths.text(index)}\0`).join(''),
    'latin1',
  );
  const flags = ['--absolute-names', '--no-dereference', '--dump', '--encoding=hex', `--match=${names}`];
  const cwd = toText(pathOfDescriptor(folder.fd, toBytes(folder.path)));
  const { ok, ending, stdout, stderr } = await runProgram('xargs', ['-0', 'getfattr', ...flags, '--'], {
    input,
    cwd,
    signal,
    encoding: 'latin1',
    mostOutput: 2 ** 28,
  });
  const complaints = stderr.split('\n').filter(Boolean);
  const complaint =
    complaints.find((line) => errnoInMessage(line) !== 'ENOTSUP') ??
    (!ok && complaints.length === 0 && `xargs, which runs getfattr, ${ending}`);
  if (complaint)
    throw new ComposefsError('IO', `cannot read the xattrs in ${folder.nameOf('')}: ${show(complaint)}`, {
      errno: errnoInMessage(complaint),
    });
  return parseListing(stdout);
}
