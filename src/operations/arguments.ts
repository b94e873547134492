// Plain JavaScript has no type checker, and a misspelt option would silently give another digest.
import { invalidOption } from '../base/errors.js';
import { showText } from '../base/escape.js';
import { Tree } from '../tree/tree.js';
import type { BuildOptions, DigestOptions } from './build.js';
import type { DiffOptions } from './diff/diff.js';
import type { ExportOptions } from './export/export.js';
import type { InspectOptions } from './inspect.js';
import type { ListOptions } from './look.js';
import type { MountOptions } from './mount.js';
import type { CheckOptions } from './pin/check.js';
import type { PinOptions } from './pin/pin.js';
import type { FetchOptions } from './store/fetch.js';
import type { GcOptions } from './store/gc.js';
import type { VerifyStoreOptions } from './store/verify.js';
import type { VerifyOptions } from './verify/verify.js';

const isString = (value: unknown): boolean => typeof value === 'string';
const isList = (value: unknown): boolean => Array.isArray(value) && value.every(isString);
const isObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const KINDS = {
  text: ['a string', isString],
  optionalText: ['a string or undefined', (value) => value === undefined || isString(value)],
  list: ['an array of strings', isList],
  texts: ['a string or an array of strings', (value) => isString(value) || isList(value)],
  bytes: ['a string or a Uint8Array', (value) => isString(value) || value instanceof Uint8Array],
  source: ['a string or a Tree', (value) => isString(value) || value instanceof Tree],
  flag: ['true or false', (value) => typeof value === 'boolean'],
  number: ['a number', (value) => typeof value === 'number'],
  callback: ['a function', (value) => typeof value === 'function'],
  object: ['an object', isObject],
} satisfies Record<string, [description: string, test: (value: unknown) => boolean]>;

type Kind = keyof typeof KINDS;
type KeysOf<T> = T extends unknown ? keyof T : never;
type OptionName = KeysOf<
  | BuildOptions
  | CheckOptions
  | DiffOptions
  | DigestOptions
  | ExportOptions
  | FetchOptions
  | GcOptions
  | InspectOptions
  | ListOptions
  | MountOptions
  | PinOptions
  | VerifyOptions
  | VerifyStoreOptions
>;

const all = <Name extends string>(kind: Kind, ...names: Name[]): Record<Name, Kind> =>
  Object.fromEntries(names.map((name) => [name, kind])) as Record<Name, Kind>;

/** One list for all functions, so that a program may pass one object to several. */
const OPTIONS: Record<OptionName, Kind> = {
  ...all(
    'text',
    'cache',
    'config',
    'digest',
    'format',
    'hash',
    'idmap',
    'pin',
    'platform',
    'token',
    'upper',
    'verity',
    'work',
  ),
  ...all('list', 'excludePaths', 'excludeRegexes', 'ignore', 'images', 'options'),
  ...all('texts', 'from', 'store'),
  ...all(
    'flag',
    'all',
    'allRoot',
    'dryRun',
    'enableVerity',
    'hardlinks',
    'karg',
    'layout',
    'manifest',
    'quick',
  ),
  ...all('flag', 'recursive', 'removeCorrupt', 'requireVerity', 'strict', 'strictDump', 'useEpoch'),
  ...all('flag', 'skipDevices', 'skipXattrs', 'userXattrs'),
  ...all('number', 'clampMtime', 'sourceDateEpoch', 'timestamp', 'maxVersion', 'minVersion'),
  ...all('number', 'forceGid', 'forceUid', 'gidOffset', 'uidOffset'),
  ...all('number', 'concurrency', 'minAge', 'retries', 'threads', 'timeout'),
  ...all('callback', 'onProgress', 'onWarning'),
  ...all('object', 'limits', 'signal'),
  path: 'bytes',
  source: 'source',
};

/** The arguments before the options, and the options that must be given or have a narrower kind. */
interface Signature {
  args: Kind[];
  needs?: OptionName[];
  narrow?: Partial<typeof OPTIONS>;
}

function checkKind(what: string, value: unknown, kind: Kind): void {
  const [description, test] = KINDS[kind];
  if (!test(value)) throw invalidOption(`${what} must be ${description}`);
}

function checkArguments(name: string, given: unknown[], { args, needs = [], narrow }: Signature): void {
  args.forEach((kind, index) => checkKind(`argument ${index + 1} of ${name}`, given[index], kind));
  const options = (given[args.length] === undefined ? {} : given[args.length]) as Record<string, unknown>;
  checkKind(`argument ${args.length + 1} of ${name}`, options, 'object');
  for (const key of [...Object.keys(options), ...needs] as OptionName[]) {
    if (!Object.hasOwn(OPTIONS, key)) throw invalidOption(`${name} has no option "${showText(key)}"`);
    if (options[key] !== undefined || needs.includes(key))
      checkKind(`the option ${key} of ${name}`, options[key], narrow?.[key] ?? OPTIONS[key]);
  }
}

export function checked<F extends (...args: never[]) => Promise<unknown>>(
  operation: F,
  signature: Signature,
): F {
  return (async (...given) => {
    checkArguments(operation.name, given, signature);
    return operation(...given);
  }) as F;
}

export function checkedStream<F extends (...args: never[]) => AsyncGenerator<Uint8Array>>(
  operation: F,
  signature: Signature,
): F {
  return async function* (...given) {
    checkArguments(operation.name, given, signature);
    yield* operation(...given);
  } as F;
}
