// The flags of every command that takes a SOURCE. They follow from the table of image options.
import type { SourceOptions } from '../../api/arguments/source-options.js';
import { isComposefs } from '../../formats/erofs/read/superblock.js';
import type { Declaration } from '../../formats/options/declaration.js';
import { IMAGE_OPTIONS } from '../../formats/options/image-options.js';
import { flagOf, OPTION_NAMES } from '../../formats/options/rules.js';
import { headOfExisting } from '../../system/files/filesystem.js';
import { Flags, type Flag } from './definitions.js';
import { networkFlags, threads } from './flags.js';
import { wholeNumber } from './getopt.js';

function flagFor(option: string, declaration: Declaration): Flag {
  const { summary, aliases, char, offers } = declaration;
  const text = {
    summary,
    helpGroup: 'image',
    option,
    ...(aliases && { aliases }),
    ...(char && { char }),
    offers,
  };
  if (declaration.type === 'boolean') return Flags.boolean(text);
  if (declaration.type === 'choice') return Flags.choice(declaration.choices, text);
  const make = { integer: Flags.integer, list: Flags.strings, text: Flags.string, file: Flags.string }[
    declaration.type
  ];
  return make({ ...text, helpValue: declaration.value });
}

export const imageFlags = {
  ...(Object.fromEntries(
    OPTION_NAMES.map((name) => [flagOf(name), flagFor(name, IMAGE_OPTIONS[name])]),
  ) as object),
  'exclude-from': Flags.strings({
    summary: 'Leave out the paths that this file lists, one on each line; * stands for any part of a name',
    helpValue: 'FILE',
    helpGroup: 'image',
    option: false,
  }),
  ...networkFlags,
  threads,
};

/** Adds the options that the environment gives to a command that reads a source. */
export const withEnvironment = <Options>(options: Options): Options & SourceOptions => ({
  ...options,
  sourceDateEpoch: wholeNumber('SOURCE_DATE_EPOCH', process.env.SOURCE_DATE_EPOCH || undefined),
  strictDump: process.env.CFS_PARSE_STRICT !== undefined,
});

/** The same for a command that shows an image file as it is, which a wrong variable must not stop. */
export function withEnvironmentFor<Options>(source: string, options: Options): Options {
  const head = headOfExisting(source);
  return head && isComposefs(head) ? options : withEnvironment(options);
}
