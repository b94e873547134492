// Labels by a `file_contexts` file and those beside it, as libselinux reads them.
// See selabel_file(5).
import { asBytes } from '../../../base/bytes.js';
import { upsert } from '../../../base/lists.js';
import { ANYTHING, choice, sequence, type Pattern } from '../../../base/regex/pattern.js';
import type { Labeller } from './apply.js';
import { Matcher } from './matcher.js';
import { linesOf, refuseLine, ruleOf, specOf, TYPE_LETTERS, type PolicyFile, type Spec } from './rules.js';
import { END_OF_LINE, parse } from './syntax.js';

const FIELD = /[^ \t-\r]+/g;

export interface ContextFiles {
  /** The file itself, `.homedirs` and `.local`. */
  rules: PolicyFile[];
  /** `.subs`, then `.subs_dist`. Each is applied to what the one before gave. */
  aliases: PolicyFile[];
}

/** A pattern as libselinux anchors it: `^` and `$` with no group, so they hold only for its first and last choice. */
function anchored(source: string): Pattern {
  const choices = parse(source, 'pcre', true);
  return choice(
    choices.map((item, index) =>
      sequence([
        ...(index > 0 ? [ANYTHING] : []),
        item,
        index === choices.length - 1 ? END_OF_LINE : ANYTHING,
      ]),
    ),
  );
}

const hasWildcard = ({ source }: Spec): boolean => /[.^$?*+|[({]/.test(source.replace(/\\./g, ''));

/** A pattern's first name, if that is plain. The rule is tried only on paths with that name, and more after it. */
const stemOf = (source: string): string => /^[^.^$?*+|[({][^/.^$?*+|[({]*\//.exec(source)?.[0] ?? '';

function substituted(path: string, aliases: string[][]): string {
  const [from, to] = aliases.findLast(([alias]) => path === alias || path.startsWith(`${alias}/`)) ?? [];
  return from === undefined ? path : (to === '/' && path !== from ? '' : to) + path.slice(from.length);
}

export function contextsLabeller(files: ContextFiles): Labeller<string> {
  const all = linesOf(files.rules, FIELD).map((line) =>
    /[\x80-\xff]/.test(line.fields.slice(0, 3).join('')) ? refuseLine(line, 'it is not ASCII') : specOf(line),
  );
  // A rule with no wildcard wins over every rule with one.
  const specs = [...all.filter(hasWildcard), ...all.filter((spec) => !hasWildcard(spec))].map((spec) => {
    const rule = ruleOf(spec, anchored);
    const stem = stemOf(spec.source);
    if (
      stem.includes('\\') ||
      !(rule.prefix.startsWith(stem) || rule.prefix === '' || stem === `${rule.prefix}/`)
    )
      refuseLine(
        spec.line,
        'its first name has an escape, which releases of libselinux read in different ways',
      );
    const look: Pattern = {
      kind: 'look',
      item: choice(parse(stem.slice(rule.prefix.length).replace(/\W/g, '\\$&'), 'pcre', true)),
      isBehind: false,
      isNegated: false,
    };
    const rest = (): Pattern =>
      rule.prefix.length < stem.length ? sequence([look, rule.rest()]) : rule.rest();
    // The kernel stores a label with its NUL.
    return { ...spec, rule: { ...rule, rest }, label: spec.label && asBytes(`${spec.label}\0`) };
  });
  const aliases = files.aliases.map((file) =>
    linesOf([file], FIELD)
      .map(({ fields }) => fields)
      .filter(({ length }) => length > 1),
  );

  const byType = new Map<number, { matcher: Matcher; specs: typeof specs }>();
  const forType = (type: number): { matcher: Matcher; specs: typeof specs } => {
    const fitting = specs.filter(({ letter }) => letter === undefined || letter === TYPE_LETTERS.get(type));
    return { matcher: new Matcher(fitting.map(({ rule }) => rule)), specs: fitting };
  };
  return {
    root: '/',
    inside: (directory) => (directory === '/' ? directory : `${directory}/`),
    child: (inside, name) => inside + name,
    label(path, type) {
      const { matcher, specs: fitting } = upsert(byType, type, () => forType(type));
      return fitting[matcher.last(matcher.advance(matcher.start, aliases.reduce(substituted, path)))]?.label;
    },
  };
}
