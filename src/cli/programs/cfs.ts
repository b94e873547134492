// The program cfs: finds the command, runs it, and turns its errors into an exit status.
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { PinMismatchError } from '../../check/pin/result.js';
import { runCommand, toJson } from '../arguments/command.js';
import { allCommands, COMMANDS } from '../commands/index.js';
import { printLines, tell } from '../terminal/output.js';
import { runMain } from '../terminal/program.js';
import { ProgressBar } from '../terminal/progress.js';

async function main(words: string[], signal: AbortSignal): Promise<number> {
  const args = words[0] === 'help' ? [...words.slice(1), '--help'] : words;
  const flagWords = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  const wantsHelp = flagWords.includes('--help') || flagWords.includes('-h');
  const print = (lines: string[]): Promise<number> => printLines(lines, { signal }).then(() => 0);
  if (args[0] === '--version')
    return print((await import('../commands/version.js')).versionLines(args.includes('--json')));

  const length = args[0] === 'store' ? 2 : 1;
  const name = args.slice(0, length).join(' ');
  const load = COMMANDS.get(name);
  if (!load) {
    const topic = length === 2 ? 'store' : '';
    if (wantsHelp || args.length < length)
      return print(await (await import('../commands/help.js')).overview(topic));
    const { suggestion } = await import('../arguments/suggestion.js');
    throw invalidOption(
      `unknown command "${showText(name)}"${suggestion(name, [...COMMANDS.keys()])}; see "cfs ${topic && 'store '}--help"`,
    );
  }

  const { default: chosen } = await load();
  if (wantsHelp) return print(await (await import('../commands/help.js')).helpFor(name, chosen));
  const bar = await ProgressBar.create();
  try {
    return await runCommand(name, chosen, args.slice(length), { signal, allCommands, bar });
  } catch (error) {
    if (error instanceof ComposefsError && error.code !== 'ABORTED' && flagWords.includes('--json')) {
      await print([toJson({ error: { code: error.code, message: error.message, ...error.details } })]);
    } else if (error instanceof PinMismatchError) {
      bar?.clear();
      for (const line of (await import('../text/check.js')).checkLines(error.result, false)) tell(line);
    }
    throw error;
  } finally {
    bar?.clear();
  }
}

const isFailedCheck = (error: unknown): boolean =>
  error instanceof ComposefsError && ['BAD_OBJECT', 'BAD_SIGNATURE', 'WRONG_DIGEST'].includes(error.code);

void runMain('cfs', main, (error) => (isFailedCheck(error) ? 1 : 2));
