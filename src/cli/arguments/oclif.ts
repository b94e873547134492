// oclif finds what is wrong with a command line that we have refused, and lays out the help.
import './before-oclif.js'; // It must run before oclif loads.
import { stripVTControlCharacters } from 'node:util';
import { Args, CommandHelp, Config, Flags, Parser, type Command } from '@oclif/core';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { packageRoot, packageVersion } from '../../system/loading/package.js';
import type { Definition, Flag, Operand, Parsed } from './definitions.js';
import { suggestion } from './suggestion.js';

function toFlag({ type, ...rest }: Flag): object {
  const make = Flags[type] as (settings: object) => object;
  return make({ ...rest, multipleNonGreedy: rest.multiple });
}

// Without `ignoreStdin`, oclif would read a missing operand from standard input.
const toArg = ({ description, required, options }: Operand): object =>
  Args.string({ description, required, options: options && [...options], ignoreStdin: true });

const mapNamed = <Item>(items: Record<string, Item>, convert: (item: Item) => object): object =>
  Object.fromEntries(Object.entries(items).map(([name, item]) => [name, { ...convert(item), name }]));

const translate = ({ args, flags }: Definition): object => ({
  args: mapNamed(args, toArg),
  flags: mapNamed(flags, toFlag),
});

/** An error of oclif as one line in our words. Its own take several lines, and do not name the command. */
function reworded(error: Error, flags: string[]): string {
  const text = stripVTControlCharacters(error.message)
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line && !line.startsWith('See more help'))
    .join(' ')
    .replace(/^The following errors? occurred: /, '');
  const missing = /^Missing \d+ required arg/.test(text) && (error as { args?: { name: string }[] }).args;
  if (missing)
    return `${missing.map((arg) => arg.name.toUpperCase()).join(' and ')} ${missing.length > 1 ? 'are' : 'is'} missing`;
  return text
    .replace(
      /^Nonexistent flags?: ([^,=]+).*/,
      (_, flag: string) => `unknown flag ${flag}${suggestion(flag, flags)}`,
    )
    .replace(/^Missing required flag (\S+)/, '--$1 is missing')
    .replace(/^Parsing (\S+) Expected an integer but received: (.*)/, '$1 takes a whole number, not "$2"')
    .replace(/^Expected (--\S+?)=(.*) to be one of:/, '$1 cannot be "$2"; it takes')
    .replace(/^Expected (.*) to be one of:/, '"$1" is not one of')
    .replace(/^./, (letter) => letter.toLowerCase());
}

/** Throws an error that says what is wrong with a line. Should oclif find no fault, its reading of the line stands. */
export async function explainLine(command: string, definition: Definition, line: string[]): Promise<Parsed> {
  try {
    const { args, flags, argv } = await Parser.parse(line, {
      ...translate(definition),
      strict: !definition.repeatsLast,
    });
    return { args, flags, argv: argv as string[] };
  } catch (error) {
    if (!(error instanceof Error) || !('oclif' in error)) throw error;
    if (
      line.includes('--version') &&
      /--min-version\b|^Nonexistent flags?: --version\b/.test(error.message)
    ) {
      const here =
        'min-version' in definition.flags ? '; here it stands for --min-version, and takes 0 or 1' : '';
      throw invalidOption(`for the version of cfs, run "cfs --version"${here}`);
    }
    const known = Object.keys(definition.flags).map((name) => `--${name}`);
    throw invalidOption(`${showText(reworded(error, known))}; see "cfs ${command} --help"`);
  }
}

/** A configuration for oclif's help, in which its search for commands and plugins finds nothing. */
function loadConfig(): Promise<Config> {
  const oclif = { bin: 'cfs', topicSeparator: ' ' } as const;
  const pjson = { name: 'composefs-toolchain', version: packageVersion(), oclif };
  return Config.load({
    root: packageRoot(),
    pjson,
    userPlugins: false,
    devPlugins: false,
    jitPlugins: false,
  });
}

export async function layOutHelp(id: string, definition: Definition, usage: string): Promise<string> {
  const { summary, description, examples } = definition;
  const text = { summary, description, examples, usage };
  const described = { id, aliases: [], strict: true, ...text, ...translate(definition) };
  const maxWidth = Math.min(process.stdout.columns || 120, 120);
  const options = { maxWidth, stripAnsi: Boolean(process.env.NO_COLOR), flagSortOrder: 'none' as const };
  const help = new CommandHelp(described as unknown as Command.Loadable, await loadConfig(), options)
    .generate()
    // oclif trims each list of flags, so a first flag with no letter loses the room that its list leaves for letters.
    .replace(/(FLAGS\S*\n {2})(?=--(?:(?!\n\S)[^])*\n {2}-\w,)/g, '$1    ');
  return options.stripAnsi ? stripVTControlCharacters(help) : help;
}
