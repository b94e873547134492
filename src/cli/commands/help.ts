// The help texts of cfs: the list of commands, and the page of each.
import type { Definition } from '../arguments/definitions.js';
import { indent, table } from '../terminal/format.js';
import { allCommands } from './index.js';

/** The words that the help texts use, with their meanings. */
export const WORDS = [
  ['image', "A file with the names and metadata of a directory tree, and a digest for each file's data"],
  ['object', 'The data of one file, named by its digest'],
  ['store', 'A directory of objects, which many images can share'],
  ['digest', "The fs-verity hash of an object or an image. An image's digest covers the whole tree."],
  ['fs-verity', 'The Linux feature that makes a file read-only and checks its data on each read'],
  ['source', 'What an image is built from, such as a directory, a tar archive or a container image'],
  ['dump', 'A tree written as text, with one line for each path'],
  ['pin', 'A file that records the digest that a source must have, and the options to build it with'],
];

/** The list of commands. `topic` narrows it to the commands that start with that word. */
export async function overview(topic = ''): Promise<string[]> {
  const rows = (await allCommands())
    .filter(([name]) => name.startsWith(topic))
    .map(([name, { summary }]) => [name, summary]);
  return [
    'Build, inspect, verify and pin composefs images.',
    '',
    'USAGE',
    `  $ cfs ${topic && `${topic} `}COMMAND [--help]`,
    '',
    'COMMANDS',
    ...indent(table(rows)),
    '',
    'WORDS',
    ...indent(table(WORDS)),
    '',
    'EXAMPLES',
    '  $ cfs build rootfs image.cfs --store objects',
    '  $ cfs store verify objects image.cfs',
    '',
    'The exit status is 0 for success, 1 for a difference or a failed verification, and 2 for an error.',
  ];
}

/** A command's name and operands, such as `ls SOURCE [PATH]`. */
export function usageOf(name: string, { args, repeatsLast }: Definition): string {
  const operands = Object.entries(args).map(([key, { required }], index, all) => {
    const word = `${key.toUpperCase()}${repeatsLast && index === all.length - 1 ? '...' : ''}`;
    return required ? word : `[${word}]`;
  });
  return [name, ...operands].join(' ');
}

export async function helpFor(name: string, command: Definition): Promise<string[]> {
  const { layOutHelp } = await import('../arguments/oclif.js');
  return [command.summary, '', await layOutHelp(name, command, `${usageOf(name, command)} [FLAGS]`)];
}
