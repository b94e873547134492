// The flags of every command that takes a SOURCE. They follow from the table of image options.
import type { SourceOptions } from '../../api/arguments/source-options.js';
import type { Declaration } from '../../formats/options/declaration.js';
import { IMAGE_OPTIONS, type ImageOptions } from '../../formats/options/image-options.js';
import { flagOf, mapOptions, OPTION_NAMES } from '../../formats/options/rules.js';
import { Flags, type Flag, type Values } from './definitions.js';
import { networkFlags, networkOptions, threads } from './flags.js';
import { wholeNumber } from './getopt.js';

function flagFor(declaration: Declaration): Flag {
  const { summary, aliases, char, offers } = declaration;
  const text = {
    summary,
    helpGroup: 'image',
    ...(aliases && { aliases }),
    ...(char && { char }),
    ...(offers && { offers }),
  };
  if (declaration.type === 'boolean') return Flags.boolean(text);
  if (declaration.type === 'choice') return Flags.choice(declaration.choices, text);
  const make = { integer: Flags.integer, list: Flags.strings, text: Flags.string, file: Flags.string }[
    declaration.type
  ];
  return make({ ...text, helpValue: declaration.value });
}

export const imageFlags = {
  ...(Object.fromEntries(OPTION_NAMES.map((name) => [flagOf(name), flagFor(IMAGE_OPTIONS[name])])) as object),
  ...networkFlags,
  threads,
};

/** The library's options for those flags and for the environment. */
export function sourceOptions(flags: Values<typeof imageFlags>): SourceOptions {
  const { SOURCE_DATE_EPOCH, CFS_PARSE_STRICT } = process.env;
  return {
    ...(mapOptions((_, name) => (flags as Record<string, unknown>)[flagOf(name)]) as ImageOptions),
    ...networkOptions(flags),
    sourceDateEpoch: wholeNumber('SOURCE_DATE_EPOCH', SOURCE_DATE_EPOCH || undefined),
    strictDump: CFS_PARSE_STRICT !== undefined,
  };
}
