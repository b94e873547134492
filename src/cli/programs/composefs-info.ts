// The program composefs-info, a drop-in for the C tool of that name.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { joinLines } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import { getopt, helpText } from '../arguments/getopt.js';
import { printChunks, printLines } from '../terminal/output.js';
import { runMain } from '../terminal/program.js';
import { dumpChunks, listingChunks } from '../../formats/dump/printer.js';
import { missingFrom, payloadLines, payloadsOf, readListed } from '../../check/inspect/info.js';

const OPTIONS = {
  basedir: { value: 'PATH', help: 'The store directory that missing-objects looks in' },
  filter: {
    value: 'NAME',
    help: 'Show only this name in the root directory, and what is below it; may be repeated',
  },
  help: { short: 'h', help: 'Show this help' },
};

const ABOUT = [
  'Print what composefs images hold. An object is the data of one file, kept in a store directory.',
  '',
  'Commands:',
  '  ls               List the paths in each image',
  '  dump             Print the paths and metadata as text, which "mkcomposefs --from-file" reads',
  '  objects          List the objects that the images use',
  '  missing-objects  List the objects that the images use and the store lacks',
  "  measure-file     Print any file's fs-verity digest",
];

const help = (): string[] =>
  helpText('composefs-info [OPTIONS] COMMAND FILE...', ABOUT, OPTIONS, [
    'composefs-info dump image.cfs',
    'composefs-info missing-objects --basedir=objects image.cfs',
  ]);

async function* output(
  command: string,
  files: string[],
  basedir: string | undefined,
  filters: string[],
  run: RunOptions,
): AsyncGenerator<Buffer, void> {
  if (command === 'objects') return yield* await payloadLines(files, filters, run);
  if (command === 'missing-objects') {
    if (basedir === undefined) throw invalidOption('missing-objects needs --basedir');
    return yield* joinLines(missingFrom(basedir, await payloadsOf(files, filters, run)));
  }
  for (const file of files) {
    if (command === 'measure-file')
      yield* joinLines([await (await import('../../api/measure.js')).measureFile(file, run)]);
    else yield* (command === 'ls' ? listingChunks : dumpChunks)(await readListed(file, filters, run));
  }
}

void runMain('composefs-info', async (args, signal) => {
  const parsed = getopt(args, OPTIONS);
  if (parsed.has('help')) return printLines(help(), {}).then(() => 0);
  const [command, ...files] = parsed.operands;
  if (command === undefined) throw invalidOption('the command is missing; see --help');
  if (!['ls', 'dump', 'objects', 'missing-objects', 'measure-file'].includes(command))
    throw invalidOption(`unknown command "${showText(command)}"; see --help`);
  if (files.length === 0) throw invalidOption(`${command} needs at least one file`);
  await printChunks(output(command, files, parsed.last('basedir'), parsed.all('filter'), { signal }), {
    signal,
  });
  return 0;
});
