// oclif takes as long to load as a small job takes to run, so a plainly right command line is read without it.
import type { Definition, Flag, Parsed } from './definitions.js';

const isPlain = (word: string | undefined, options?: readonly string[]): word is string =>
  word !== undefined && /^[^-]|^-$/.test(word) && (options?.includes(word) ?? true);

function valueOf({ type, options }: Flag, word: string | undefined): string | number | undefined {
  if (!isPlain(word, options)) return undefined;
  return type === 'string' ? word : /^\d+$/.test(word) ? Number.parseInt(word, 10) : undefined;
}

/** Parses a command line. It gives undefined for one that is wrong or unusual, which oclif then reads. */
export function readPlainLine(definition: Definition, line: readonly string[]): Parsed | undefined {
  const known = Object.entries(definition.flags);
  const flags: Record<string, unknown> = {};
  const argv: string[] = [];
  for (let at = 0; at < line.length; at++) {
    const word = line[at];
    if (isPlain(word)) {
      argv.push(word);
      continue;
    }
    const [, long, attached] = /^--([^=]+)(?:=(.*))?$/s.exec(line[at]!) ?? [];
    const [name, flag] =
      known.find(([name, { char }]) => name === long || (char && line[at] === `-${char}`)) ?? [];
    if (!name || !flag || (name in flags && !flag.multiple)) return undefined;
    const value = flag.type === 'boolean' ? attached === undefined : valueOf(flag, attached ?? line[++at]);
    if (value === undefined || value === false) return undefined;
    flags[name] = flag.multiple ? [...((flags[name] as unknown[] | undefined) ?? []), value] : value;
  }

  const operands = Object.entries(definition.args);
  const isWhole =
    known.every(([name, { required }]) => !required || name in flags) &&
    operands.every(([, { required, options }], at) =>
      at < argv.length ? isPlain(argv[at], options) : !required,
    );
  if (!isWhole || (definition.strict && argv.length > operands.length)) return undefined;
  const args = Object.fromEntries(operands.slice(0, argv.length).map(([name], at) => [name, argv[at]]));
  return { args, flags, argv };
}
