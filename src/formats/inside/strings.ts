// Finds the build's directory and the build's time in text, and in the strings of a program.
import { show } from '../../base/escape.js';
import { DAY } from '../../base/time.js';
import type { Aspect, Finding } from './format.js';
import type { Build } from './look.js';

/** A longer text is not searched. */
export const MAX_SEARCHED = 16 << 20;
/** Nor is one with more paths or times than this. */
const MAX_MATCHES = 200_000;
const MAX_PATHS = 3;

export const BUILD_PATH: Aspect = {
  id: 'build-path',
  what: 'the build path',
  fix: 'build at the same path each time; make a virtualenv at its final path',
  isNoise: true,
};
export const BUILD_TIME: Aspect = {
  id: 'build-time',
  what: 'the time of the build',
  fix: 'set SOURCE_DATE_EPOCH in the build, or do not write the time',
  isNoise: true,
};
const SOME_PATH: Aspect = { id: 'path', what: 'a path', fix: `if it is the build's: ${BUILD_PATH.fix}` };
const SOME_TIME: Aspect = { id: 'date', what: 'a date', fix: `if it is the build's: ${BUILD_TIME.fix}` };

/** An absolute path that is no part of a URL, or the relative one that npm writes. */
const PATH =
  /(?:(?<![\w./:~-])|(?<=file:|file:\/\/|[\0 ]-[IL]))(?:(?<=file:)\.\.)?(?:\/[\w.+@~-]{1,255}){1,32}/g;
/** A directory as mktemp and its kin name it. The name mixes cases, or letters and digits, and is no word or pattern. */
const TEMPORARY =
  /\/(?:tmp\/(?:[\w.-]{1,40}[._-]|tmp)|tmp\.)(?!\w{0,32}(?:XXX|NNN)|[A-Z][a-z]{5,31}\b)(?=\w{0,32}[a-z])(?=\w{0,32}[A-Z\d])\w{6,32}(?![\w.-])/;
/** One that a manual gives as an example mostly has nothing below it. In a program, a NUL ends the path. */
const TEMPORARY_IN_USE = new RegExp(`${TEMPORARY.source}(?=[/\\0])`);
/** Such a directory, or one in it that is named for a build. Any other new name below it is a real change. */
const LIKE_A_BUILD = new RegExp(`${TEMPORARY.source}(?:/(?:build|work)[^/]*)?$`);

const MONTH = '(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)';
const WEEKDAY = '(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? )?';
/** Java's properties have a backslash before each colon. */
const CLOCK = '\\d\\d\\\\?:\\d\\d(?:\\\\?:\\d\\d(?:[.,]\\d{1,9})?)?';
const FORMS_OF_TIME = [
  `\\d{4}[-/]\\d\\d[-/]\\d\\d(?:[T_ ]{1,2}${CLOCK})?`,
  `${WEEKDAY}${MONTH} {1,2}\\d\\d? ${CLOCK}(?: [AP]M)?(?: [A-Z]{3,5})? \\d{4}`,
  `${WEEKDAY}(?:${MONTH} {1,2}\\d\\d?,?|\\d\\d? ${MONTH}) \\d{4}(?: ${CLOCK})?`,
  '\\d\\d:\\d\\d:\\d\\d',
  '[12]\\d{9}(?:\\d{3}|\\.\\d{1,9})?',
];
const TIME = new RegExp(`(?<![\\dA-Za-z])(${FORMS_OF_TIME.join('|')})(?!\\d)`, 'g');
const CLOCK_AND_ZONE = new RegExp(`[T_ ]{0,2}${CLOCK}(?: [A-Z]{2,5})*`);
/** How many bytes may lie between a date and its time of day, as between __DATE__ and __TIME__. */
const NEAR = 32;
/** The words before a time that has a meaning, however close to the build it is. */
const DEADLINE = /expir|not.?(after|before)|until|valid|deadline/i;

/** Whether a match of `TIME` lies in the build. A zone is passed over, and a time of day alone says nothing. */
function isOfBuild(time: string, { isRecent }: Build): boolean {
  if (/^[\d.]+$/.test(time)) return isRecent(Number(time.slice(0, 10)));
  const date = time.replace(CLOCK_AND_ZONE, '');
  return date !== '' && isRecent(Date.parse(`${date} UTC`) / 1000, 2 * DAY);
}

const change = (before: string, after: string): string => `${show(before)} -> ${show(after)}`;

function pathsIn(text: string): Set<string> | undefined {
  const paths = new Set<string>();
  let count = 0;
  for (const [path] of text.matchAll(PATH)) {
    if (++count > MAX_MATCHES) return undefined;
    paths.add(path);
  }
  return paths;
}

/** The first paths that only one side has, less the names with which both end. */
function movedPath(a: string, b: string): [from: string, to: string] | undefined {
  const [before, after] = [pathsIn(a), pathsIn(b)];
  if (!before || !after) return undefined;
  const [from, to] = [
    [...before].find((path) => !after.has(path))?.split('/'),
    [...after].find((path) => !before.has(path))?.split('/'),
  ];
  if (!from || !to) return undefined;
  while (Math.min(from.length, to.length) > 2 && from.at(-1) === to.at(-1)) {
    from.pop();
    to.pop();
  }
  return [from.join('/'), to.join('/')];
}

const startsWithPath = (path: string, start: string): boolean => `${path}/`.startsWith(`${start}/`);

/** A file's name is no directory, wherever it lies. */
const isBuildPath = (path: string, { place }: Build, isAboutSources: boolean): boolean =>
  (place !== undefined && startsWithPath(place, path)) ||
  (!/\.[a-z]{1,4}$/.test(path) && (isAboutSources || LIKE_A_BUILD.test(path)));

/** `pieces` is a text split by `TIME`. A time of day is the build's only if the build's date is next to it. */
function isBuildTime(pieces: string[], index: number, build: Build): boolean {
  if (
    DEADLINE.test(
      pieces[index - 1]!.slice(-NEAR)
        .split(/[\n\0]/)
        .at(-1)!,
    )
  )
    return false;
  if (!/^\d\d:/.test(pieces[index]!)) return isOfBuild(pieces[index]!, build);
  return [-1, 1].some((step) => {
    const date = pieces[index + 2 * step] ?? '';
    const between = pieces[index + step]!;
    return between.length <= NEAR && !between.includes('\n') && !date.includes(':') && isOfBuild(date, build);
  });
}

function compareTimes(a: string, b: string, builds: [Build, Build]): { findings: Finding[]; isAll: boolean } {
  const [before, after] = [a.split(TIME, 2 * MAX_MATCHES), b.split(TIME, 2 * MAX_MATCHES)];
  const found = new Map<Aspect, Finding>();
  let isAll = before.length === after.length && before.length < 2 * MAX_MATCHES;
  for (let index = 0; index < Math.min(before.length, after.length); index++) {
    const [old, now] = [before[index]!, after[index]!];
    if (old === now) continue;
    const aspect =
      index % 2 === 0
        ? undefined
        : isBuildTime(before, index, builds[0]) && isBuildTime(after, index, builds[1])
          ? BUILD_TIME
          : /^[\d.]+$/.test(old)
            ? undefined
            : SOME_TIME;
    if (!aspect) isAll = false;
    else if (!found.has(aspect)) found.set(aspect, { aspect, detail: change(old, now) });
  }
  if (!isAll) found.delete(SOME_TIME);
  return { findings: [...found.values()], isAll };
}

/**
 * The paths and times that differ in two texts. `isAll` says that nothing else does. With `isAboutSources`, every
 * directory in them is known to be the build's.
 */
export function compareStrings(
  [a, b]: [Buffer, Buffer],
  builds: [Build, Build],
  isAboutSources = false,
): { findings: Finding[]; isAll: boolean } {
  if (Math.max(a.length, b.length) > MAX_SEARCHED) return { findings: [], isAll: false };
  let before = a.toString('latin1');
  const after = b.toString('latin1');
  const paths: Finding[] = [];
  /** A directory moves once and as a whole, so a second move into or out of it is a real change. */
  const roots: string[] = [];
  for (let moved; paths.length < MAX_PATHS && (moved = movedPath(before, after));) {
    const [from, to] = moved;
    const isNoise =
      moved.every((path, side) => isBuildPath(path, builds[side]!, isAboutSources)) &&
      !roots.some((root) => moved.some((path) => startsWithPath(path, root)));
    roots.push(to);
    paths.push({ aspect: isNoise ? BUILD_PATH : SOME_PATH, detail: change(from, to) });
    // A long path in place of many short ones could make the text huge.
    let room = 2 * MAX_SEARCHED - before.length;
    before = before.replace(PATH, (path) =>
      startsWithPath(path, from) && (room -= to.length - from.length) >= 0
        ? to + path.slice(from.length)
        : path,
    );
    if (room < 0) return { findings: [], isAll: false };
  }
  const { findings, isAll } =
    before === after ? { findings: [], isAll: true } : compareTimes(before, after, builds);
  return { findings: [...paths.filter(({ aspect }) => isAll || aspect.isNoise), ...findings], isAll };
}

/** The temporary directory and the time of this build, if the text holds them. */
export function foreseeStrings(data: Buffer, build: Build): Finding[] {
  if (data.length > MAX_SEARCHED) return [];
  const text = data.toString('latin1');
  const path = text.includes('tmp') ? TEMPORARY_IN_USE.exec(text)?.[0] : undefined;
  // A date with no time of day may well be that of a changelog. __DATE__ and __TIME__ are two strings.
  const times = /\d\\?:\d\d\\?:\d/.test(text) ? (text.match(TIME) ?? []) : [];
  const time = times.find((one) => /:|^[A-Z]/.test(one) && isOfBuild(one, build));
  return [
    ...(path === undefined ? [] : [{ aspect: BUILD_PATH, detail: show(path) }]),
    ...(time === undefined ? [] : [{ aspect: BUILD_TIME, detail: time }]),
  ];
}
