// What a command of cfs is: a definition, and a function that turns its parsed line into a call of the library.
import { invalidOption } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { printChunks, printLines, tell } from '../terminal/output.js';
import type { ProgressBar } from '../terminal/progress.js';
import { readCfsLine } from './cfs-line.js';
import type { Definition, Flag, Parsed, Values } from './definitions.js';

/** Indented JSON. DEL and the C1 controls are escaped too, because raw ones could act on a terminal. */
export const toJson = (value: unknown): string =>
  JSON.stringify(value, null, 2).replace(
    /[\x7f-\x9f]/g,
    (control) => `\\u00${control.charCodeAt(0).toString(16)}`,
  );

/** What the program gives the command that it runs. */
interface Surroundings {
  signal: AbortSignal;
  bar?: ProgressBar | undefined;
  allCommands: () => Promise<[name: string, command: Definition][]>;
}

/** Where a command's messages and results go. */
class Reporter {
  constructor(
    readonly surroundings: Surroundings,
    private readonly isJson: boolean,
  ) {}

  /** Prints a message on standard error. */
  tell(message: string): void {
    this.surroundings.bar?.clear();
    tell(message);
  }

  /** Tells what the JSON of the result would say too. */
  summarise(message: string): void {
    if (!this.isJson) this.tell(message);
  }

  /** Prints the result as JSON or as text, and gives the exit status. */
  async report(result: unknown, text: () => Iterable<string>, ok = true): Promise<number> {
    this.surroundings.bar?.clear();
    await printLines(this.isJson ? [toJson(result)] : text(), this.surroundings);
    return ok ? 0 : 1;
  }

  /** Copies bytes to standard output, and gives the exit status. */
  async stream(chunks: AsyncIterable<Uint8Array>): Promise<number> {
    const { bar } = this.surroundings;
    const withoutBar = async function* (): AsyncGenerator<Uint8Array> {
      for await (const chunk of chunks) {
        bar?.clear();
        yield chunk;
      }
    };
    await printChunks(withoutBar(), this.surroundings);
    return 0;
  }
}

type CamelCase<Name> = Name extends `${infer Head}-${infer Rest}`
  ? `${Head}${Capitalize<CamelCase<Rest>>}`
  : Name;

export interface Command<Args = Definition['args'], Flags = Definition['flags']> extends Omit<
  Definition,
  'args' | 'flags'
> {
  args: Args;
  flags: Flags;
  /** Gives the exit status. `options` are the flags under the library's names, with the signal, progress and warnings. */
  run(
    line: Parsed<Args, Flags> & {
      options: { [Name in keyof Flags as CamelCase<Name>]: Values<Flags>[Name] } & RunOptions;
    },
    out: Reporter,
  ): Promise<number>;
}

/** Lets the compiler work out the types of a command's values. */
export const command = <Args extends Definition['args'], Flags extends Definition['flags']>(
  definition: Command<Args, Flags>,
): Command => definition;

/** The library's option for a flag, if it has one. */
export const optionOf = (name: string, { option }: Flag): string | false =>
  option ?? name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());

/** `line` has the words after the command's name. */
export async function runCommand(
  name: string,
  chosen: Command,
  line: string[],
  surroundings: Surroundings,
): Promise<number> {
  const parsed =
    readCfsLine(chosen, line) ?? (await (await import('./oclif.js')).explainLine(name, chosen, line));
  if (parsed.flags.json && parsed.flags.markdown)
    throw invalidOption('--json and --markdown exclude each other');
  const { signal, bar } = surroundings;
  const out = new Reporter(surroundings, parsed.flags.json === true);
  const named = Object.entries(parsed.flags).flatMap(([flag, value]): [string, unknown][] => {
    const option = optionOf(flag, chosen.flags[flag]!);
    return option ? [[option, value]] : [];
  });
  const run: RunOptions = {
    signal,
    onProgress: bar && ((progress) => bar.update(progress)),
    onWarning: (message) => out.tell(`cfs: warning: ${message}`),
  };
  const options = { ...Object.fromEntries(named), ...run };
  const lists = parsed.flags['exclude-from'] as string[] | undefined;
  if (lists)
    Object.assign(options, await (await import('./exclude-from.js')).withExclusionsFrom(lists, options));
  return chosen.run({ ...parsed, options }, out);
}
