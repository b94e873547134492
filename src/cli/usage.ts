// Turns oclif's parse errors, which take several lines and do not name the command, into ours.
import { stripVTControlCharacters } from 'node:util';
import { closest, distance } from 'fastest-levenshtein';
import { invalidOption } from '../base/errors.js';
import { showText } from '../base/escape.js';

export function suggestion(word: string, known: string[]): string {
  const nearest =
    known.find((name) => name.endsWith(` ${word}`)) ?? (known.length > 0 ? closest(word, known) : '');
  return nearest.endsWith(` ${word}`) || distance(word, nearest) <= 2 ? ` (did you mean ${nearest}?)` : '';
}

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

export function asUsageError(command: string, flags: object, error: unknown): unknown {
  if (!(error instanceof Error) || !('oclif' in error)) return error;
  const known = Object.keys(flags).map((name) => `--${name}`);
  return invalidOption(`${showText(reworded(error, known))}; see "cfs ${command} --help"`);
}
