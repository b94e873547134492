// Holds a command line of cfs to its command's definition. oclif could too, but loads as slowly as a small job runs.
import { ComposefsError } from '../../base/errors.js';
import type { Definition, Flag, Parsed } from './definitions.js';
import { getopt, type GetoptResult } from './getopt.js';

function accepts({ type, options, multiple, required }: Flag, values: string[]): boolean {
  if (values.length === 0) return !required;
  if (values.length > 1 && !multiple) return type === 'boolean';
  return values.every((value) => options?.includes(value) ?? (type !== 'integer' || /^-?\d+$/.test(value)));
}

function valueOf({ type, multiple }: Flag, values: string[]): unknown {
  if (type === 'boolean') return true;
  return multiple ? values : type === 'integer' ? Number.parseInt(values[0]!, 10) : values[0];
}

function split({ flags }: Definition, line: readonly string[]): GetoptResult<string> | undefined {
  const specs = Object.entries(flags).map(
    ([name, { type, char, aliases }]) =>
      [name, { short: char, aliases, value: type === 'boolean' ? '' : type }] as const,
  );
  try {
    return getopt(line, Object.fromEntries(specs), 'oclif');
  } catch (error) {
    if (error instanceof ComposefsError) return undefined;
    throw error;
  }
}

/**
 * The operands in the order that every release has taken them in. On a line with `--`, an odd word or a repeated
 * switch, that is oclif's order, in which each operand moves up to the first word that equals it.
 */
function inReleasedOrder(
  { flags }: Definition,
  line: readonly string[],
  words: GetoptResult<string>,
): string[] {
  const isOdd = (word: string): boolean => /^(-.|$)/s.test(word);
  const isOddFlag = ([name, { type }]: [string, Flag]): boolean =>
    type === 'boolean'
      ? words.all(name).length > 1 || line.some((word) => word.startsWith(`--${name}=`))
      : words.all(name).some(isOdd);
  const isMoved = line.includes('--') || words.operands.some(isOdd) || Object.entries(flags).some(isOddFlag);
  return isMoved ? [...words.operands].sort((a, b) => line.indexOf(a) - line.indexOf(b)) : words.operands;
}

/** Undefined if the line is wrong. oclif then says why. */
export function readCfsLine(definition: Definition, line: readonly string[]): Parsed | undefined {
  const words = split(definition, line);
  if (!words) return undefined;
  const { operands } = words;
  const [flags, args] = [Object.entries(definition.flags), Object.entries(definition.args)];
  const isRight =
    flags.every(([name, flag]) => accepts(flag, words.all(name))) &&
    args.every(([, operand], at) => accepts({ ...operand, type: 'string' }, operands.slice(at, at + 1))) &&
    (definition.repeatsLast === true || operands.length <= args.length);
  if (!isRight) return undefined;
  const given = flags.filter(([name]) => words.has(name));
  return {
    args: Object.fromEntries(args.slice(0, operands.length).map(([name], at) => [name, operands[at]])),
    flags: Object.fromEntries(given.map(([name, flag]) => [name, valueOf(flag, words.all(name))])),
    argv: inReleasedOrder(definition, line, words),
  };
}
