// What follows from the table of image options: their flags, the checks of their values, and which are in use.
import { invalidOption } from '../../base/errors.js';
import { shellWord, showText } from '../../base/escape.js';
import { checkInteger } from '../../base/run.js';
import type { Declaration } from './declaration.js';
import { IMAGE_OPTIONS, type ImageOptions } from './image-options.js';
import { profileOf } from './profiles.js';

export type OptionName = keyof ImageOptions;

export const OPTION_NAMES = Object.keys(IMAGE_OPTIONS) as OptionName[];

/** An object with one entry for each option, or for each of `names`. */
export function mapOptions<Value>(
  convert: (declaration: Declaration, name: OptionName) => Value,
  names: readonly OptionName[] = OPTION_NAMES,
): Record<OptionName, Value> {
  return Object.fromEntries(names.map((name) => [name, convert(IMAGE_OPTIONS[name], name)])) as Record<
    OptionName,
    Value
  >;
}

/** Without the leading dashes. */
export const flagOf = (name: OptionName): string =>
  IMAGE_OPTIONS[name].flag ?? name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

/** The choices of an option that is a set of them. */
function setChoicesOf(name: OptionName): readonly string[] | undefined {
  const declaration: Declaration = IMAGE_OPTIONS[name];
  return declaration.type === 'list' ? declaration.choices : undefined;
}

const membersOf = (values: unknown[]): string[] =>
  values.flatMap((value) => String(value).split(',')).map((member) => member.trim());

/** An option's values as a list. It is empty if the option is not set, or is false. A set comes in its fixed order. */
export function valuesOf(options: ImageOptions, name: OptionName): (string | number | boolean)[] {
  const values = [options[name] ?? []].flat().filter((value) => value !== false);
  return setChoicesOf(name)?.filter((choice) => membersOf(values).includes(choice)) ?? values;
}

export const TIME_OPTIONS = ['useEpoch', 'timestamp', 'clampMtime'] as const;

export const hasTimeOption = (options: ImageOptions): boolean =>
  TIME_OPTIONS.some((name) => valuesOf(options, name).length > 0);

export const rulesOf = (options: ImageOptions): string[] => valuesOf(options, 'normalize') as string[];

/** Whether an option may change what files hold. */
export const changesData = ({ normalize = [], emptyPaths = [] }: ImageOptions): boolean =>
  normalize.length + emptyPaths.length > 0;

/** Whether any option could change the tree of an image. */
export const changesTree = (options: ImageOptions): boolean =>
  OPTION_NAMES.some((name) => {
    const declaration: Declaration = IMAGE_OPTIONS[name];
    const neutral = declaration.type === 'integer' ? declaration.neutral : undefined;
    return declaration.changesTree && valuesOf(options, name).some((value) => value !== neutral);
  });

/** The command line for those options that are not at their defaults. */
export function flagsFor(options: ImageOptions, names = OPTION_NAMES): string[] {
  const defaultHash = profileOf(options).hash;
  return names.flatMap((name) => {
    const values = valuesOf(options, name);
    return (setChoicesOf(name) && values.length > 0 ? [values.join(',')] : values)
      .filter((value) => name !== 'hash' || value !== defaultHash)
      .map((value) => `--${flagOf(name)}${value === true ? '' : `=${shellWord(String(value))}`}`);
  });
}

/** The options, with the path in each that names a file changed. */
export function withFilesMoved(options: ImageOptions, move: (path: string) => string): ImageOptions {
  const names = OPTION_NAMES.filter((name) => IMAGE_OPTIONS[name].type === 'file' && options[name]);
  return Object.assign(
    {},
    options,
    mapOptions((_, name) => move(options[name] as string), names),
  );
}

/** Checks each value by itself. The rules between options are in build/pipeline/check-options.ts. */
export function checkValues(options: ImageOptions): void {
  for (const name of OPTION_NAMES) {
    const value = options[name];
    if (value === undefined) continue;
    const [declaration, flag]: [Declaration, string] = [IMAGE_OPTIONS[name], `--${flagOf(name)}`];
    if (declaration.type === 'integer') checkInteger(flag, value as number, ...declaration.range);
    if (declaration.type === 'file' && (value === '' || value === '-'))
      throw invalidOption(`${flag} needs the name of a file`);
    const choices = declaration.type === 'choice' ? declaration.choices : setChoicesOf(name);
    const wrong = (Array.isArray(value) ? membersOf(value) : [value]).find(
      (one) => choices?.includes(one as string) === false,
    );
    if (choices && wrong !== undefined) {
      const allowed = choices.length > 2 ? `one of ${choices.join(', ')}` : choices.join(' or ');
      throw invalidOption(`${flag} must be ${allowed}, not ${showText(String(wrong)) || '""'}`);
    }
  }
}
