// Reads the command lines of the drop-in programs as the C tools do, and lays out their help.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';

export interface OptionSpec {
  short?: string;
  /** The name of its value, if it takes one. */
  value?: string;
  help: string;
}

export interface GetoptResult<Name extends string> {
  operands: string[];
  has(name: Name): boolean;
  /** A repeated option's last value. */
  last(...names: Name[]): string | undefined;
  all(name: Name): string[];
}

/** Parses as getopt_long(3) does. */
export function getopt<Name extends string>(
  args: readonly string[],
  specs: Record<Name, OptionSpec>,
): GetoptResult<Name> {
  const names = Object.keys(specs) as Name[];
  const rest = [...args];
  const found: [name: Name, value: string][] = [];
  const operands: string[] = [];
  const refuse: (message: string) => never = (message) => {
    throw invalidOption(`${message}; see --help`);
  };
  const take = (name: Name, spelling: string, attached: string | undefined): void => {
    if (!specs[name].value && attached !== undefined) refuse(`the option ${spelling} takes no value`);
    const value = specs[name].value ? (attached ?? rest.shift()) : '';
    found.push([name, value ?? refuse(`the option ${spelling} needs a value`)]);
  };

  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (arg === '--') for (const operand of rest.splice(0)) operands.push(operand);
    else if (arg.startsWith('--')) {
      const [, typed = '', attached] = /^--([^=]*)(?:=(.*))?$/s.exec(arg)!;
      const matches = names.includes(typed as Name)
        ? [typed as Name]
        : names.filter((name) => name.startsWith(typed));
      if (matches.length === 0) refuse(`unknown option --${showText(typed)}`);
      if (matches.length > 1)
        refuse(`the option --${typed} is ambiguous: it could be --${matches.join(' or --')}`);
      take(matches[0]!, `--${matches[0]}`, attached);
    } else if (arg.startsWith('-') && arg !== '-') {
      for (let at = 1; at < arg.length; at++) {
        const letter = arg[at]!;
        const name =
          names.find((known) => specs[known].short === letter) ??
          refuse(`unknown option -${showText(letter)}`);
        take(name, `-${letter}`, (specs[name].value && arg.slice(at + 1)) || undefined);
        if (specs[name].value) break;
      }
    } else operands.push(arg);
  }

  return {
    operands,
    has: (name) => found.some(([known]) => known === name),
    last: (...wanted) => found.findLast(([known]) => wanted.includes(known))?.[1],
    all: (name) => found.filter(([known]) => known === name).map(([, value]) => value),
  };
}

/** Parses the value of a flag or a variable, if it has one. `name` is for the error. */
export function wholeNumber(name: string, text: string | undefined): number | undefined {
  if (text !== undefined && !/^\s*\+?\d+$/.test(text))
    throw invalidOption(`${name} must be a whole number, not "${showText(text)}"`);
  return text === undefined ? undefined : Number(text);
}

export function helpText(
  usage: string,
  about: string[],
  specs: Record<string, OptionSpec>,
  examples: string[],
): string[] {
  const rows = Object.entries(specs).map(
    ([name, { short, value, help }]) =>
      [`${short ? `-${short}, ` : ''}--${name}${value ? `=${value}` : ''}`, help] as const,
  );
  const width = Math.max(...rows.map(([spelling]) => spelling.length));
  const options = rows.map(([spelling, help]) => `  ${spelling.padEnd(width)}  ${help}`);
  return [
    `Usage: ${usage}`,
    '',
    ...about,
    '',
    'Options:',
    ...options,
    '',
    'Examples:',
    ...examples.map((example) => `  ${example}`),
  ];
}
