// Calls into formats/inside as the commands do, for a build that ran at a fixed time.
import { hash } from 'node:crypto';
import { compareInside } from '../../dist/formats/inside/compare.js';
import { foreseeInside } from '../../dist/formats/inside/foresee.js';
import { Look, PastLimit } from '../../dist/formats/inside/look.js';
import { applyRule, ruledFormatOf } from '../../dist/formats/inside/rules.js';
import { FILE_FORMATS, startOf } from '../../dist/formats/inside/table.js';
import { seeded } from './random.js';

/** 2023-11-14 22:13:20 UTC. Any later time is of the build too. */
export const BUILT = 1_700_000_000;
export const LATER = BUILT + 3 * 86400 + 4002;

const BUILD = { isRecent: (seconds, slack = 0) => seconds >= BUILT - slack && seconds < 2 ** 32 };

export const bytes = (data) => (typeof data === 'string' ? Buffer.from(data, 'latin1') : data);

/** The look has no limit of time, so that a busy machine fails no test. */
function opened(data, path, isNew) {
  const look = Object.assign(new Look(BUILD, {}), { deadline: Infinity });
  return { path, data: bytes(data), look, isNew };
}

export const findingsOf = async (a, b, path = '/file') =>
  (await compareInside(opened(a, path), opened(b, path))).findings;

/** Each finding once, as `member!member:id`, in sorted order. */
const summary = (findings) =>
  [
    ...new Set(findings.map(({ aspect, members }) => (members ? `${members.join('!')}:` : '') + aspect.id)),
  ].sort();

export const causes = async (a, b, path) => summary(await findingsOf(a, b, path));

export const isNoise = async (a, b, path) =>
  (await findingsOf(a, b, path)).every(({ aspect }) => aspect.isNoise);

export const foreseen = async (data, path = '/file', isNew = true) =>
  summary((await foreseeInside(opened(data, path, isNew))).findings);

export function unlessPastLimit(error) {
  if (!(error instanceof PastLimit)) throw error;
}

const RULED = FILE_FORMATS.filter(({ rule }) => rule);

/** What its rule makes of a file. Undefined if it stays as it is. */
export async function ruled(data, { path = '/file', timeFor = () => 0, neighbour = () => undefined } = {}) {
  const format = ruledFormatOf(RULED, startOf({ path, data: bytes(data) }));
  return format && applyRule(format, bytes(data), { path, run: {}, timeFor, neighbour });
}

/** A path of the tree whose mtime the time option takes from `before` to `after`. */
export const neighbourAt = (before, after, { size = 0, nanoseconds = 0 } = {}) => ({
  size,
  before: { seconds: BigInt(before), nanoseconds },
  after: { seconds: BigInt(after), nanoseconds: 0 },
});

export const shortHash = (data) => hash('sha256', data).slice(0, 16);

/** A copy with some bytes written over it. */
export function patched(data, at, part) {
  const copy = Buffer.from(data);
  copy.set(bytes(part), at);
  return copy;
}

/** The offset and length of each place where `part` lies in `data`. */
export function placesOf(data, part, length = part.length) {
  const places = [];
  for (let at = -1; (at = data.indexOf(bytes(part), at + 1)) >= 0;) places.push([at, length]);
  return places;
}

/**
 * Asserts that two files differ only in noise, and that a change of any one byte of `b` ends that. `noise` has the
 * offset and length of each field that is exempt. `mend` puts checksums right, so that they catch nothing.
 */
export async function checkNoChangeHides(t, a, b, { noise, path, mend = (data) => data }) {
  t.true(await isNoise(a, b, path), `${await causes(a, b, path)} is noise`);
  const random = seeded(b.length);
  const hidden = [];
  for (let at = 0; at < b.length; at++) {
    if (noise.some(([start, length]) => at >= start && at < start + length)) continue;
    for (const bits of [1 << random.below(8), 1 + random.below(255)]) {
      const changed = mend(patched(b, at, [b[at] ^ bits]));
      const pair = random.chance(0.5) ? [a, changed] : [changed, a];
      const isHidden = await isNoise(...pair, path).catch(unlessPastLimit);
      if (isHidden && !changed.equals(b)) hidden.push(`${at}: ${b[at]} -> ${changed[at]}`);
    }
  }
  t.deepEqual(hidden, []);
}
