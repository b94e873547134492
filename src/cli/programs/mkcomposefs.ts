// The program mkcomposefs, a drop-in for the C tool of that name.
import { existsSync } from 'node:fs';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkRequest } from '../../build/pipeline/read.js';
import { writeImage } from '../../build/pipeline/write-image.js';
import { directorySource, isDirectoryPath } from '../../build/sources/directory/source.js';
import { dumpSource } from '../../build/sources/stream/source.js';
import { getopt, helpText, wholeNumber } from '../arguments/getopt.js';
import { printLines, refuseTerminal, tell } from '../terminal/output.js';
import { runMain } from '../terminal/program.js';

const OPTIONS = {
  'digest-store': { value: 'PATH', help: "Copy the files' data into this store directory" },
  'print-digest': { help: "Print the image's digest" },
  'print-digest-only': { help: 'Print the digest and write no image; leave IMAGE out' },
  'use-epoch': { help: 'Set every modification time to 0, the start of 1970' },
  'skip-devices': { help: 'Leave out block and character devices, including overlayfs whiteouts' },
  'skip-xattrs': { help: 'Leave out all extended attributes (xattrs)' },
  'user-xattrs': { help: 'Keep only the xattrs named user.*' },
  hardlinks: { help: 'Keep hardlinks, instead of making each name a separate file' },
  'from-file': { help: 'Read SOURCE as the text that "composefs-info dump" prints; - is standard input' },
  'min-version': { value: 'N', help: 'The lowest image format version to write, 0 or 1 (default: 0)' },
  version: { value: 'N', help: 'The same as --min-version' },
  'max-version': { value: 'N', help: 'The highest version to write if the tree has an overlayfs whiteout' },
  threads: { value: 'N', help: 'How many threads to use (default: one for each processor)' },
  help: { short: 'h', help: 'Show this help' },
};

const DIRECTORY_ONLY = ['digest-store', 'use-epoch', 'skip-devices', 'skip-xattrs', 'user-xattrs'] as const;

const help = (): string[] =>
  helpText(
    'mkcomposefs [OPTIONS] SOURCE IMAGE',
    ['Build a composefs image from a directory or a dump. If IMAGE is -, it goes to standard output.'],
    OPTIONS,
    [
      'mkcomposefs --digest-store=objects --print-digest rootfs image.cfs',
      'mkcomposefs --from-file tree.dump image.cfs',
    ],
  );

function checkOperands(operands: string[], digestOnly: boolean, fromFile: boolean): void {
  const [source, image] = operands;
  if (source === undefined) throw invalidOption('SOURCE is missing; see --help');
  if (operands.length > 2) throw invalidOption(`there is an operand too many: ${showText(operands[2]!)}`);
  if (digestOnly && image !== undefined)
    throw invalidOption('--print-digest-only writes no image, so IMAGE must be left out');
  if (!digestOnly && image === undefined) throw invalidOption('IMAGE is missing; see --help');
  if (
    !fromFile &&
    (source === '-' || existsSync(source)) &&
    !isDirectoryPath(source === '-' ? './-' : source)
  ) {
    throw invalidOption(`${showText(source)} is not a directory; for a dump, pass --from-file`);
  }
  if (image !== undefined) refuseTerminal(image);
}

void runMain('mkcomposefs', async (args, signal) => {
  const parsed = getopt(args, OPTIONS);
  if (parsed.has('help')) return printLines(help(), {}).then(() => 0);
  const [source = '', image] = parsed.operands;
  const fromFile = parsed.has('from-file');
  const onWarning = (message: string): void => tell(`mkcomposefs: warning: ${message}`);
  const versions = {
    minVersion: wholeNumber('--min-version', parsed.last('min-version', 'version')),
    maxVersion: wholeNumber('--max-version', parsed.last('max-version')),
  };
  const forDirectory = {
    useEpoch: parsed.has('use-epoch'),
    skipDevices: parsed.has('skip-devices'),
    skipXattrs: parsed.has('skip-xattrs'),
    userXattrs: parsed.has('user-xattrs'),
    hardlinks: parsed.has('hardlinks'),
  };
  const run = { signal, onWarning, threads: wholeNumber('--threads', parsed.last('threads')) };
  checkRequest({ image: { ...versions, ...forDirectory }, run });
  checkOperands(parsed.operands, parsed.has('print-digest-only'), fromFile);
  const idle = fromFile ? DIRECTORY_ONLY.filter((name) => parsed.has(name)) : [];
  if (idle.length > 0)
    onWarning(`--${idle.join(', --')} ${idle.length > 1 ? 'have' : 'has'} no effect with --from-file`);

  const { digest } = await writeImage(
    fromFile ? dumpSource(source) : directorySource(source),
    // The image gets no fs-verity: callers of the C tool go on to change it, or to enable that themselves.
    {
      output: image,
      store: fromFile ? undefined : parsed.last('digest-store'),
      objectVerity: 'try',
      imageVerity: 'off',
    },
    {
      image: { ...versions, ...(!fromFile && forDirectory) },
      run,
      strictDump: process.env.CFS_PARSE_STRICT !== undefined,
      skipsCautions: true,
    },
  );
  if (parsed.has('print-digest') || parsed.has('print-digest-only')) await printLines([digest], { signal });
  return 0;
});
