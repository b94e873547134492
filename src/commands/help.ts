import { stripVTControlCharacters } from 'node:util';
import { CommandHelp, type Command, type Config } from '@oclif/core';
import { indent, table } from '../cli/format.js';
import { allCommands, type CommandClass } from './index.js';

/** `topic` narrows it to the commands that start with that word. */
export async function overview(topic = ''): Promise<string[]> {
  const rows = (await allCommands())
    .filter(([name]) => name.startsWith(topic))
    .map(([name, { summary = '' }]) => [name, summary]);
  return [
    'Build, inspect, verify and pin composefs images.',
    '',
    'USAGE',
    `  $ cfs ${topic && `${topic} `}COMMAND [--help]`,
    '',
    'COMMANDS',
    ...indent(table(rows)),
    '',
    'EXAMPLES',
    '  $ cfs build rootfs image.cfs --store objects',
    '  $ cfs store verify objects image.cfs',
    '',
    'The exit status is 0 for success, 1 for a difference or a failed verification, and 2 for an error.',
  ];
}

export function usageOf(name: string, { args, strict }: CommandClass): string {
  const operands = Object.entries(args).map(([key, { required }], index, all) => {
    const word = `${key.toUpperCase()}${!strict && index === all.length - 1 ? '...' : ''}`;
    return required ? word : `[${word}]`;
  });
  return [name, ...operands].join(' ');
}

export function helpFor(name: string, command: CommandClass, config: Config): string[] {
  const named = (items: object): object =>
    Object.fromEntries(Object.entries(items).map(([key, item]) => [key, { ...(item as object), name: key }]));
  const { summary, description, examples, args, flags } = command;
  const usage = `${usageOf(name, command)} [FLAGS]`;
  const described = {
    id: name,
    aliases: [],
    strict: true,
    summary,
    description,
    examples,
    usage,
    args: named(args),
    flags: named(flags),
  };
  const maxWidth = Math.min(process.stdout.columns || 120, 120);
  const options = { maxWidth, stripAnsi: Boolean(process.env.NO_COLOR), flagSortOrder: 'none' as const };
  const text = new CommandHelp(described as unknown as Command.Loadable, config, options).generate();
  return [summary ?? '', '', options.stripAnsi ? stripVTControlCharacters(text) : text];
}
