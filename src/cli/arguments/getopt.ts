// Splits the command line of any of the four programs into options and operands, and lays out the drop-ins' help.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';

export interface OptionSpec {
  short?: string;
  aliases?: readonly string[];
  /** The name of its value, if it takes one. */
  value?: string;
  help?: string;
}

export interface GetoptResult<Name extends string> {
  operands: string[];
  has(name: Name): boolean;
  /** A repeated option's last value. */
  last(...names: Name[]): string | undefined;
  all(name: Name): string[];
}

/**
 * Parses as getopt_long(3) does, for the drop-in programs. The syntax of cfs is oclif's, which differs:
 *
 * - A long option cannot be abbreviated, and a known option cannot be another's value.
 * - A negative number is an operand, and `-o=VALUE` is `-o VALUE`.
 * - What is attached to an option that takes no value counts as the next word.
 */
export function getopt<Name extends string>(
  args: readonly string[],
  specs: Record<Name, OptionSpec>,
  syntax: 'gnu' | 'oclif' = 'gnu',
): GetoptResult<Name> {
  const isGnu = syntax === 'gnu';
  const names = Object.keys(specs) as Name[];
  const rest = [...args];
  const found: [name: Name, value: string][] = [];
  const operands: string[] = [];
  const refuse: (message: string) => never = (message) => {
    throw invalidOption(`${message}; see --help`);
  };
  const byLetter = (letter: string): Name | undefined => names.find((name) => specs[name].short === letter);
  const byName = (typed: string): Name | undefined =>
    names.find((name) => name === typed || specs[name].aliases?.includes(typed));
  const isOption = (word: string): unknown =>
    word.startsWith('--')
      ? word.slice(2) in specs || byName(word.slice(2))
      : word[0] === '-' && byLetter(word.charAt(1));

  const take = (name: Name, spelling: string, attached: string | undefined): void => {
    const value = specs[name].value ? (attached ?? rest.shift()) : '';
    if (value === undefined || (!isGnu && isOption(value))) refuse(`the option ${spelling} needs a value`);
    found.push([name, value]);
    if (specs[name].value || attached === undefined) return;
    if (isGnu) refuse(`the option ${spelling} takes no value`);
    rest.unshift(attached);
  };
  const takeLong = (word: string): void => {
    const [, typed = '', attached] = /^--([^=]*)(?:=(.*))?$/s.exec(word)!;
    const exact = byName(typed);
    const matches = exact ? [exact] : names.filter((name) => isGnu && name.startsWith(typed));
    if (matches.length === 0) refuse(`unknown option --${showText(typed)}`);
    if (matches.length > 1)
      refuse(`the option --${typed} is ambiguous: it could be --${matches.join(' or --')}`);
    take(matches[0]!, `--${matches[0]}`, attached);
  };
  const takeLetters = (letters: string): void => {
    const [letter, more] = [letters[0]!, letters.slice(1)];
    const name = byLetter(letter) ?? refuse(`unknown option -${showText(letter)}`);
    if (more === '') return take(name, `-${letter}`, undefined);
    if (specs[name].value) return take(name, `-${letter}`, isGnu ? more : more.replace(/^=/, ''));
    take(name, `-${letter}`, undefined);
    if (isGnu && more[0] === '-') refuse('unknown option --');
    rest.unshift(`-${more}`);
  };

  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === '--') for (const operand of rest.splice(0)) operands.push(operand);
    else if (word.startsWith('--')) takeLong(word);
    else if ((isGnu ? /^-./s : /^-\D/).test(word)) takeLetters(word.slice(1));
    else operands.push(word);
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
