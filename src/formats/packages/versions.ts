// The order of versions, by the rules of each package manager. Each function is negative if its first version is older.
import { compareBytes } from '../../base/bytes.js';

/** A version as a list of ranks. Lists are compared item by item, and one that has ended counts as all zeros. */
type Key = string[];

/** A rank that sorts as the number does, however long that is. */
function numeric(digits = ''): string {
  const plain = digits.replace(/^0+/, '');
  return `5${String(plain.length).padStart(9, '0')}${plain}`;
}

const [LOWEST, ZERO, HIGHEST] = ['0', numeric(), '9'];

function compareKeys(a: Key, b: Key, end = ZERO): number {
  for (let at = 0; at < a.length || at < b.length; at++) {
    const order = compareBytes(a[at] ?? end, b[at] ?? end);
    if (order !== 0) return order;
  }
  return 0;
}

/** Orders versions by their parts, in turn. A version that is not valid has none. */
const byParts =
  (partsOf: (version: string) => Key[] | undefined, end?: string) =>
  (a: string, b: string): number => {
    const [left = [], right] = [partsOf(a), partsOf(b)];
    return (right && left.map((key, at) => compareKeys(key, right[at]!, end)).find(Boolean)) ?? 0;
  };

/** dpkg, rpm and pacman all write `epoch:version-release`. */
function splitRelease(whole: string): [epoch: string, version: string, release: string] {
  const [prefix = '', epoch = '0'] = /^(\d+):/.exec(whole) ?? [];
  const dash = whole.lastIndexOf('-');
  return dash < 0
    ? [epoch, whole.slice(prefix.length), '']
    : [epoch, whole.slice(prefix.length, dash), whole.slice(dash + 1)];
}

/** Text and numbers take turns. In text, a tilde is lowest, then comes the end, then letters. See deb-version(7). */
function debianKey(part: string): Key {
  const rank = (letter: string): string =>
    letter === '~' ? '0' : /[a-z]/i.test(letter) ? `6${letter}` : `7${letter}`;
  return part.split(/(\d+)/).map((run, at) => (at % 2 ? numeric(run) : `${run.replace(/./gs, rank)}${ZERO}`));
}

export const compareDebian = byParts((version) => splitRelease(version).map(debianKey));

/** Separators do not count. A tilde is lowest, then come the end, a caret, letters and numbers. See rpm-version(7). */
const rpmKey = (part: string): Key =>
  (part.match(/\d+|[a-z]+|[~^]/gi) ?? []).map((run) =>
    run === '~' ? LOWEST : run === '^' ? '2' : /\d/.test(run) ? numeric(run) : `3${run}`,
  );

export const compareRpm = byParts((version) => splitRelease(version).map(rpmKey), '1');

/** More separators rank higher. Letters are lower than the end, unless a separator is before them. See vercmp(8). */
function compareArchPart(a: string, b: string): number {
  const [left, right] = [a, b].map((part) => [...part.matchAll(/([^a-z\d]*)(\d+|[a-z]+|$)/gi)]);
  for (const [at, one] of left!.entries()) {
    const other = right![at]!;
    // Where only separators are left of one version, their number does not count.
    const counts = (one[2] && other[2]) || !one[0] || !other[0];
    const keyOf = ([, separators = '', run = '']: string[]): Key => [
      counts ? numeric(String(separators.length)) : ZERO,
      /\d/.test(run) ? numeric(run) : run ? `1${run}` : '2',
    ];
    const order = compareKeys(keyOf(one), keyOf(other));
    if (order !== 0 || !one[2]) return order;
  }
  return 0;
}

export function compareArch(a: string, b: string): number {
  const right = splitRelease(b);
  return splitRelease(a).reduce((order, part, at) => order || compareArchPart(part, right[at]!), 0);
}

const ALPINE = /^(\d+)((?:\.\d+)*)([a-z]?)((?:_[a-z]+\d*)*)(?:~([\da-f]+))?(?:-r(\d+))?$/;
/** The empty one stands for no suffix. */
const ALPINE_SUFFIXES = ['alpha', 'beta', 'pre', 'rc', '', 'cvs', 'svn', 'git', 'hg', 'p'];

/** A later number that starts with 0 sorts as text, as the digits of a fraction do. See apk-package(5). */
export const compareAlpine = byParts((version) => {
  const [isValid, first, later = '', letter = '', suffixes = '', hash = '', build] =
    ALPINE.exec(version) ?? [];
  const ranks = `${suffixes}_`
    .split('_')
    .slice(1)
    .flatMap((suffix) => {
      const [name = '', digits] = suffix.split(/(\d+)/);
      // A suffix's number ranks above the end, and below a further suffix such as _p.
      return [String(ALPINE_SUFFIXES.indexOf(name)), digits ? `4${numeric(digits)}` : []].flat();
    });
  const numbers = later
    .split('.')
    .slice(1)
    .map((digits) => (digits.startsWith('0') ? digits : numeric(digits)));
  return isValid && !ranks.includes('-1')
    ? [[numeric(first), ...numbers], [letter], ranks, [hash, build ? numeric(build) : '']]
    : undefined;
}, '');

/** Every part of https://packaging.python.org/specifications/version-specifiers/, in each spelling that it allows. */
const PYTHON_VERSION = new RegExp(
  [
    String.raw`^v?(?:(\d+)!)?(\d+(?:\.\d+)*)`,
    String.raw`(?:[-_.]?(a|alpha|b|beta|c|rc|pre|preview)[-_.]?(\d*))?`,
    String.raw`(?:-(\d+)|[-_.]?(?:post|rev|r)[-_.]?(\d*))?`,
    String.raw`(?:[-_.]?dev[-_.]?(\d*))?(?:\+([a-z\d]+(?:[-_.][a-z\d]+)*))?$`,
  ].join(''),
);

export const comparePython = byParts((version) => {
  const [isValid, epoch, release = '', phase, number, bare, post = bare, dev, local] =
    PYTHON_VERSION.exec(version.toLowerCase()) ?? [];
  const isEarliest = post === undefined && dev !== undefined;
  const stage =
    phase === undefined ? (isEarliest ? LOWEST : HIGHEST) : `1${/^[ab]/.test(phase) ? phase[0] : 'c'}`;
  const locals = local?.split(/[-_.]/).map((part) => (/^\d+$/.test(part) ? numeric(part) : `1${part}`)) ?? [];
  if (!isValid) return undefined;
  return [
    [epoch, ...release.split('.')].map(numeric),
    [
      stage,
      numeric(number),
      post === undefined ? LOWEST : numeric(post),
      dev === undefined ? HIGHEST : numeric(dev),
    ],
    [...locals, LOWEST],
  ];
});

/** https://semver.org. What follows a plus does not count. */
export const compareSemantic = byParts((version) => {
  const [, release, early] = /^v?(\d+\.\d+\.\d+)(?:-([\da-z.-]+))?(?:\+[\da-z.-]+)?$/i.exec(version) ?? [];
  const ranks = early?.split('.').map((part) => (/^\d+$/.test(part) ? numeric(part) : `6${part}`));
  return release ? [release.split('.').map(numeric), ranks ?? [HIGHEST]] : undefined;
}, LOWEST);
