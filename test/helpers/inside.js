// Calls into formats/inside as the commands do, for a build that ran at a fixed time.
import { compareInside } from '../../dist/formats/inside/compare.js';
import { foreseeInside } from '../../dist/formats/inside/foresee.js';
import { Look } from '../../dist/formats/inside/look.js';
import { applyRule, ruledFormatOf } from '../../dist/formats/inside/rules.js';
import { FILE_FORMATS, startOf } from '../../dist/formats/inside/table.js';

/** 2023-11-14 22:13:20 UTC. Any later time is of the build too. */
export const BUILT = 1_700_000_000;
export const LATER = BUILT + 3 * 86400 + 4002;

const BUILD = { isRecent: (seconds, slack = 0) => seconds >= BUILT - slack && seconds < 2 ** 32 };

export const bytes = (data) => (typeof data === 'string' ? Buffer.from(data, 'latin1') : data);

const opened = (data, path, isNew) => ({ path, data: bytes(data), look: new Look(BUILD, {}), isNew });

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
