// What a pin that is to be replaced asked for, even if git has left a merge conflict in it.
import { ComposefsError, invalidOption, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { conflictLine, decodeSavedText } from '../../base/text.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import {
  flagsFor,
  hasTimeOption,
  mapOptions,
  TIME_OPTIONS,
  type OptionName,
} from '../../formats/options/rules.js';
import { checkPin, parsePins, readPinBytes, settingOfPin, type Pin, type PinSetting } from './file.js';

export interface EarlierPin {
  /** Absent after a merge conflict, when no one tree was pinned. */
  pins?: Pin[];
  /** One, or after a merge conflict one for each branch. */
  settings: PinSetting[];
}

/** The file as each of the two branches would have it. The part for their common ancestor goes to neither. */
function branchesOf(text: string): string[] {
  const branches = { '<': '', '=': '' };
  let marker = '>';
  for (const line of text.split(/(?<=\n)/)) {
    const found = /^([<|=>])\1{6,}(?!\S)/.exec(line)?.[1];
    if (found) marker = found;
    else for (const key of ['<', '='] as const) if (marker === key || marker === '>') branches[key] += line;
  }
  return [branches['<'], branches['=']];
}

export const readEarlierPin = (file: string, run: RunOptions): Promise<EarlierPin> =>
  withinFile(file, async () => {
    const data = await readPinBytes(file, run);
    const text = decodeSavedText(data, 'INVALID_PIN').toString();
    if (conflictLine(text) === undefined) {
      const pins = parsePins(data, file);
      pins.forEach(checkPin);
      return { pins, settings: [settingOfPin(pins[0]!)] };
    }
    try {
      return {
        settings: branchesOf(text).map((branch) => settingOfPin(parsePins(Buffer.from(branch), file)[0]!)),
      };
    } catch (error) {
      if (!(error instanceof ComposefsError)) throw error;
      throw new ComposefsError(
        'INVALID_PIN',
        `it has a merge conflict, and one side of that is no pin: ${error.message}; take one branch's file, and run "cfs pin --update" with the other's flags`,
      );
    }
  });

/** The value that the branches have set, if they do not contradict each other. */
function agreed<Value>(
  file: string,
  values: [said: string, value: Value][],
  remedy: string,
): Value | undefined {
  const [first, second] = values.filter(([said]) => said !== '');
  if (first && second && first[0] !== second[0])
    throw invalidOption(
      `${showText(file)} has a merge conflict between ${first[0]} and ${second[0]}; ${remedy} to "cfs pin --update"`,
    );
  return (first ?? values[0])?.[1];
}

/** An option that is given replaces the pinned one, and a list is added to. What either branch has set is kept. */
export function keptOptions(file: string, { settings }: EarlierPin, given: ImageOptions): ImageOptions {
  const all = settings.map(({ options }) => options);
  return mapOptions(({ type }, name) => {
    if (type === 'list') {
      const members = [...all, given].flatMap((options) => (options[name] ?? []) as string[]);
      return members.length > 0 ? [...new Set(members)] : undefined;
    }
    // The time options are three ways to say one thing, so one that is given replaces them all.
    const group: OptionName[] = TIME_OPTIONS.some((one) => one === name) ? [...TIME_OPTIONS] : [name];
    if (given[name] !== undefined || (group.length > 1 && hasTimeOption(given))) return given[name];
    const values = all.map((options): [string, unknown] => [
      flagsFor(options, group).join(' '),
      options[name],
    ]);
    return agreed(file, values, 'give the flag that you want');
  }) as ImageOptions;
}

export const keptSource = (file: string, { settings }: EarlierPin): string | null =>
  agreed(
    file,
    settings.map(({ source }) => [source === null ? '' : `the source ${showText(source)}`, source]),
    'give the SOURCE that you want',
  ) ?? null;
