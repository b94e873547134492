// Puts findings into the words and the fields of a result.
import { compareBytes } from '../../base/bytes.js';
import { plural, show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { Aspect, FileFormat, Finding } from '../../formats/inside/format.js';
import type { RuleName } from '../../formats/options/normalize-rules.js';
import { flagsFor } from '../../formats/options/rules.js';
import type { InsideFinding } from '../diff/types.js';

const MAX_MEMBERS_NAMED = 10;
export const PATHS_NAMED = 3;

/** The way to a member through archives, as in `lib/a.jar!META-INF/MANIFEST.MF`. */
export const memberName = ({ members }: Finding): string | undefined => members?.map(show).join('!');

export function listOf(aspects: Aspect[]): string {
  const names = [...new Set(aspects.map(({ what }) => what))];
  return names.length < 3 ? names.join(' and ') : `${names.slice(0, -1).join(', ')} and ${names.at(-1)!}`;
}

/** "The order of the members" is one thing, and "the members' owners" are several. */
const isPlural = ({ what }: Aspect): boolean => what.endsWith('s') && !/^the \w+ of /.test(what);

export function whatDiffers(aspects: Aspect[], isOnly: boolean): string {
  const verb =
    aspects.some(({ what }) => what !== aspects[0]!.what) || isPlural(aspects[0]!) ? 'differ' : 'differs';
  return `${isOnly ? 'only ' : ''}${listOf(aspects)} ${verb}`;
}

/** Such as "2 caches of apt". */
export const filesOf = (count: number, { noun }: FileFormat): string =>
  plural(count, noun, noun.replace(/(?= of |$)/, noun.startsWith('index') ? 'es' : 's'));

/** The findings by aspect. What may be a real change comes first, so that no noise hides it. */
export function byAspect(findings: Finding[]): Map<Aspect, Finding[]> {
  const groups = new Map<Aspect, Finding[]>();
  for (const finding of findings) upsert(groups, finding.aspect, () => []).push(finding);
  const rank = ([{ isNoise, id }]: [Aspect, Finding[]]): string => `${Number(isNoise === true)} ${id}`;
  return new Map([...groups].sort((a, b) => compareBytes(rank(a), rank(b))));
}

export function publicFinding([{ id, what }, findings]: [Aspect, Finding[]]): InsideFinding {
  const members = findings.filter((finding) => finding.members);
  const detail = findings.find((finding) => finding.detail !== undefined)?.detail;
  return {
    cause: id,
    what,
    ...(detail !== undefined && { detail }),
    ...(members.length > 0 && {
      members: members.slice(0, MAX_MEMBERS_NAMED).map((finding) => memberName(finding)!),
      memberCount: members.length,
    }),
  };
}

/** Joins options into one list of flags, with one `--normalize`. A time option brings `timeRules` along. */
export function joinedOptions(options: string[], timeRules: string): string[] {
  const rules: string[] = [];
  const flags = options.flatMap((option) => {
    const [, time, names] =
      /^(--use-epoch|--clamp-mtime=0)?(?: ?--normalize=([a-z,-]+))?$/.exec(option) ?? [];
    if ((time ?? names) === undefined) return option;
    rules.push(names ?? '', time ? timeRules : '');
    return time ?? [];
  });
  return [...new Set(flags), ...flagsFor({ normalize: rules as RuleName[] }, ['normalize'])];
}
