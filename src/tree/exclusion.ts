import { components, toText } from '../base/bytes.js';
import { invalidOption } from '../base/errors.js';
import { showText, typedPath } from '../base/escape.js';

const POSIX_CLASSES: Record<string, string> = {
  alnum: 'a-zA-Z0-9',
  alpha: 'a-zA-Z',
  blank: ' \\t',
  cntrl: '\\x00-\\x1f\\x7f',
  digit: '0-9',
  graph: '!-~',
  lower: 'a-z',
  print: ' -~',
  punct: '!-/:-@[-`{-~',
  space: ' \\t-\\r',
  upper: 'A-Z',
  xdigit: '0-9a-fA-F',
};

function compile(pattern: string): RegExp {
  // JavaScript would silently read the classes that mkfs.erofs users know as lists of letters.
  const source = pattern
    .replace(/\[:([a-z]+):\]/g, (whole, name: string) =>
      Object.hasOwn(POSIX_CLASSES, name) ? POSIX_CLASSES[name]! : whole,
    )
    .replace(/^\^\\?\/(?![?*])/, '^');
  if (pattern === '') throw invalidOption('an empty --exclude-regex would exclude everything');
  try {
    return new RegExp(source, 's');
  } catch (error) {
    const reason = (error as Error).message.split(': ').pop()!.toLowerCase();
    throw invalidOption(`--exclude-regex ${showText(pattern)} is not valid: ${reason}`);
  }
}

function normalise(path: string): string {
  const names = components(typedPath(path));
  if (names.length === 0 || names.some((name) => name === '..')) {
    throw invalidOption(
      `--exclude-path "${showText(path)}" must name something below the root, without ".."`,
    );
  }
  return names.join('/');
}

/** Tests a path that has no leading slash, as mkfs.erofs does. Undefined if nothing is excluded. */
export function exclusion(options: {
  excludePaths?: readonly string[];
  excludeRegexes?: readonly string[];
}): ((path: string) => boolean) | undefined {
  const paths = new Set(options.excludePaths?.map(normalise));
  const patterns = options.excludeRegexes?.map(compile) ?? [];
  if (paths.size === 0 && patterns.length === 0) return undefined;
  return (path) => {
    if (paths.has(path)) return true;
    const text = /[\x80-\xff]/.test(path) ? toText(path) : path;
    return patterns.some((pattern) => pattern.test(text));
  };
}
