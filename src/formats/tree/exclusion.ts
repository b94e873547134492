// Decides which paths `--exclude-path`, `--exclude-regex` and `--empty-path` leave out of a tree.
import { components, toText } from '../../base/bytes.js';
import { invalidOption } from '../../base/errors.js';
import { shellWord, showText, typedPath } from '../../base/escape.js';
import { POSIX_CLASSES } from '../../base/regex/pattern.js';
import type { RunOptions } from '../../base/run.js';
import type { ImageOptions } from '../options/image-options.js';

const hex = (letter: string): string => `\\x${letter.charCodeAt(0).toString(16).padStart(2, '0')}`;

/** Checks a pattern and rewrites it for RegExp, with POSIX classes spelled out and no slash after a leading `^`. */
function asJavaScript(pattern: string): string {
  // JavaScript would silently read the classes that mkfs.erofs users know as lists of letters.
  const source = pattern
    .replace(
      /\[:([a-z]+):\]/g,
      (whole, name: string) =>
        POSIX_CLASSES.get(name)?.replace(/(.)(.)/gs, (_, first: string, last: string) =>
          first === last ? hex(first) : `${hex(first)}-${hex(last)}`,
        ) ?? whole,
    )
    .replace(/^\^\\?\/(?![?*])/, '^');
  if (pattern === '') throw invalidOption('an empty --exclude-regex would exclude everything');
  try {
    return new RegExp(source, 's').source;
  } catch (error) {
    throw invalidRegex(pattern, error);
  }
}

function invalidRegex(pattern: string, error: unknown): Error {
  const reason = (error as Error).message.split(': ').pop()!.toLowerCase();
  return invalidOption(`--exclude-regex ${showText(pattern)} is not valid: ${reason}`);
}

/** A typed path as the names that lead to it, with no slash at either end. */
export function plainPath(path: string, flag = '--exclude-path'): string {
  const names = components(typedPath(path));
  if (names.length === 0 || names.some((name) => name === '..')) {
    throw invalidOption(`${flag} "${showText(path)}" must name something below the root, without ".."`);
  }
  return names.join('/');
}

/** `*` stands for any part of a name, and `**` for several names. With no slash, a pattern is for every directory. */
export function globAsRegex(pattern: string): string {
  const body = components(pattern)
    .join('/')
    .split(/((?<![^/])\*\*+\/|\*+)/)
    .map((part, index) => {
      if (index % 2 === 0) return toText(unescape(part)).replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
      return part === '*' ? '[^/]*' : part.endsWith('/') ? '(.*/)?' : '.*';
    });
  return `${/\/./.test(pattern) ? '^' : '(^|/)'}${body.join('')}$`;
}

/** Refuses a path or a pattern that is not valid, before any work starts. */
export function checkExclusions({ excludePaths, excludeRegexes, emptyPaths }: ImageOptions): void {
  excludePaths?.forEach((path) => plainPath(path));
  emptyPaths?.forEach((path) => plainPath(path, '--empty-path'));
  excludeRegexes?.forEach(asJavaScript);
}

type Search = (text: string) => boolean;

async function searchFor(pattern: string): Promise<Search> {
  const source = asJavaScript(pattern);
  const { searcher } = await import('../../base/regex/javascript.js');
  let search: ReturnType<typeof searcher>;
  try {
    search = searcher(source);
  } catch (error) {
    throw invalidRegex(pattern, error);
  }
  const giveUp = (text: string): never => {
    throw invalidOption(
      `--exclude-regex ${showText(pattern)} takes more steps than the limit on /${showText(text.slice(0, 200))}; only one with a lookaround, a back-reference or a huge count can`,
    );
  };
  return (text) => search(text) ?? giveUp(text);
}

/** The paths and patterns that are left out, and which of them have matched. */
export class Exclusion {
  private readonly used = new Set<unknown>();

  /** Both maps lead to the option as it was typed. What lies in a directory of `emptied` is left out. */
  private constructor(
    private readonly paths: ReadonlyMap<string, string>,
    private readonly searches: ReadonlyMap<Search, string>,
    private readonly emptied: ReadonlySet<string>,
    private readonly isPinned: boolean,
  ) {}

  /** Compiles the options. Gives undefined if nothing is excluded. A pin's were looked at when it was made, and give no warning. */
  static async of(options: ImageOptions, isPinned = false): Promise<Exclusion | undefined> {
    const { excludePaths = [], excludeRegexes = [], emptyPaths = [] } = options;
    if (excludePaths.length + excludeRegexes.length + emptyPaths.length === 0) return undefined;
    const searches = new Map<Search, string>();
    for (const pattern of excludeRegexes) searches.set(await searchFor(pattern), pattern);
    const emptied = new Set(emptyPaths.map((path) => plainPath(path, '--empty-path')));
    return new Exclusion(
      new Map(excludePaths.map((path) => [plainPath(path), path])),
      searches,
      emptied,
      isPinned,
    );
  }

  /** Whether a path is left out. The path has no leading slash, as in mkfs.erofs. */
  covers(path: string): boolean {
    const { used } = this;
    let isCovered = this.paths.has(path);
    if (isCovered) used.add(path);
    const text = /[\x80-\xff]/.test(path) ? toText(path) : path;
    for (const search of this.searches.keys()) {
      if ((isCovered && used.has(search)) || !search(text)) continue;
      used.add(search);
      isCovered = true;
    }
    return (
      isCovered ||
      (this.emptied.size > 0 && this.emptied.has(path.slice(0, Math.max(0, path.lastIndexOf('/')))))
    );
  }

  /** Whether a path is left out, by itself or with a directory above it. */
  coversWithParents(path: string): boolean {
    const names = path.split('/');
    return names.some((_, index) => this.covers(names.slice(0, index + 1).join('/')));
  }

  /** Warns of each path and pattern that has matched nothing. `expected` are paths that may well be absent. */
  warnOfUnused({ onWarning }: RunOptions, expected: readonly string[] = []): void {
    if (this.isPinned) return;
    const note = 'a path counts from the root of the tree';
    for (const [path, typed] of this.paths) {
      if (!this.used.has(path) && !expected.includes(typed))
        onWarning?.(`--exclude-path=${shellWord(typed)} matches nothing; ${note}`);
    }
    for (const [search, typed] of this.searches)
      if (!this.used.has(search)) onWarning?.(`--exclude-regex=${shellWord(typed)} matches nothing; ${note}`);
  }
}
