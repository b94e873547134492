// The -o list of mount.composefs.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { ServeOptions } from '../../mount/daemon/options.js';

/** Splits a list at its commas, and keeps the escapes. mount(8) quotes an SELinux label, which may hold commas. */
export const splitOptions = (text: string): string[] =>
  text.match(/\w*context="[^"]*"|(?:\\.|[^,])+/gs) ?? [];
const splitPaths = (text: string): string[] => text.match(/(?:\\.|[^:])+/gs) ?? [];
const unescape = (text: string): string => text.replace(/\\(.)/gs, '$1');

/** Mount options that take one value, and the library's name for each. */
const WITH_VALUE = {
  digest: 'digest',
  upperdir: 'upper',
  workdir: 'work',
  idmap: 'idmap',
  record: 'record',
  log: 'log',
  config: 'config',
} as const;

type ParsedMountOptions = ServeOptions & { options: string[]; log?: string };

/** Turns -o lists into the library's options. Those that are not ours are left in `options`. */
export function parseMountOptions(lists: readonly string[]): ParsedMountOptions {
  const result: ParsedMountOptions = { store: [], options: [] };
  for (const option of lists.flatMap(splitOptions)) {
    const [, name = '', value] = /^([^=]*)(?:=(.*))?$/s.exec(option)!;
    const takesValue = name === 'basedir' || name === 'from' || Object.hasOwn(WITH_VALUE, name);
    if (takesValue && !value) throw invalidOption(`the mount option ${name} needs a value`);
    if (name.endsWith('verity') && value !== undefined)
      throw invalidOption(`the mount option ${showText(name)} takes no value`);

    if (name === 'basedir') result.store = splitPaths(value!).map(unescape);
    else if (name === 'from') result.from = [result.from ?? [], unescape(value!)].flat();
    else if (option === 'prefetch') result.prefetch = true;
    else if (takesValue) result[WITH_VALUE[name as keyof typeof WITH_VALUE]] = unescape(value!);
    else if (name === 'verity') result.verity = 'require';
    else if (name === 'tryverity') result.verity ??= 'try';
    else result.options.push(option);
  }
  if (result.store.length === 0) throw invalidOption('the store must be named, with -o basedir=PATH');
  const idle = (['prefetch', 'record', 'log', 'config'] as const).find(
    (name) => !result.from && result[name],
  );
  if (idle) throw invalidOption(`the mount option ${idle} needs from=`);
  return result;
}
