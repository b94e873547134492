// The commands that a failed check advises.
import { shellWord } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { Source } from '../../build/sources/source.js';
import { flagsFor, hasTimeOption } from '../../formats/options/rules.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import { DEFAULT_PIN, settingOfPin, type Pin, type PinSetting } from './file.js';

/** The flags that would make a pin again. */
export const flagsOfPin = ({ options, hidePrivate, allPlatforms }: Omit<PinSetting, 'source'>): string[] => [
  ...flagsFor(options),
  ...(allPlatforms ? ['--all-platforms'] : []),
  ...(hidePrivate ? ['--hide-private'] : []),
];

/** The shell command that pins the source with those flags. Null for a source that has no name. */
export function pinCommand(
  file: string,
  flags: string[],
  { text }: Source,
  { plainHttp }: NetworkOptions,
): string | null {
  if (text === undefined) return null;
  return [
    `cfs pin ${shellWord(text)}`,
    ...flags,
    ...(plainHttp ? ['--plain-http'] : []),
    ...(file === DEFAULT_PIN ? [] : [`--pin=${shellWord(file)}`]),
  ].join(' ');
}

/** The command that pins the source as it is now. `stores` have its package databases, if it lacks their data. */
export function acceptCommand(
  file: string,
  pin: Pin,
  source: Source,
  run: RunOptions,
  stores: readonly string[] = [],
): string | null {
  const { options, manifest } = pin;
  const flags = [...flagsOfPin(settingOfPin(pin)), ...stores.map((store) => `--store=${shellWord(store)}`)];
  const command = pinCommand(file, flags, source, run);
  const usesEnvironment = process.env.SOURCE_DATE_EPOCH && !hasTimeOption(options);
  return (
    command &&
    `${usesEnvironment ? 'env -u SOURCE_DATE_EPOCH ' : ''}${command}${manifest ? '' : ' --no-manifest'}`
  );
}
