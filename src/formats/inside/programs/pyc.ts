// Python's compiled files, from version 3.7 on. https://peps.python.org/pep-0552/
import { show } from '../../../base/escape.js';
import { low32 } from '../../../base/time.js';
import {
  expect,
  type Aspect,
  type FileFormat,
  type Finding,
  type Outcome,
  type RuleSetting,
} from '../format.js';
import { BUILD_PATH, foreseeStrings, MAX_SEARCHED } from '../strings.js';
import { readCode, type Code } from './marshal.js';

const [FLAGS, MTIME, SIZE, BODY] = [4, 8, 12, 16];
const NEVER = 0xffffffff;

const TIME: Aspect = {
  id: 'pyc-time',
  what: "the source's mtime",
  fix: 'set SOURCE_DATE_EPOCH when Python compiles, or use compileall --invalidation-mode checked-hash',
  isNoise: true,
};
const PATH: Aspect = {
  ...BUILD_PATH,
  fix: 'build at the same path each time, or give the final one with compileall -d, or -s and -p',
};
const SPELLING: Aspect = {
  id: 'pyc-encoding',
  what: 'the encoding of the same code',
  fix: 'remove the .pyc files, and compile them all with one run of PYTHONHASHSEED=0 python3 -m compileall',
  isNoise: true,
};
const SOURCE: Aspect = { id: 'pyc-source', what: "the source's size or hash" };
const KIND: Aspect = { id: 'pyc-kind', what: "Python's version or its way to check the source" };
const CODE: Aspect = { id: 'pyc-code', what: 'the code' };

export const goesByTime = (data: Buffer): boolean => data.readUInt32LE(FLAGS) === 0;

function codeOf(data: Buffer): Code {
  expect(data.length <= MAX_SEARCHED);
  return readCode(data.subarray(BODY), data.readUInt16LE(0));
}

function compareCode(a: Code, b: Code): Finding[] {
  const [before, after] = [a.files, b.files];
  const baseNames = (files: string[]): string => files.map((file) => file.split('/').at(-1)).join('/');
  if (a.meaning !== b.meaning || baseNames(before) !== baseNames(after)) return [{ aspect: CODE }];
  const moved = before.findIndex((file, index) => file !== after[index]);
  return [
    ...(moved < 0 ? [] : [{ aspect: PATH, detail: `${show(before[moved]!)} -> ${show(after[moved]!)}` }]),
    ...(moved < 0 || a.spelling !== b.spelling ? [{ aspect: SPELLING }] : []),
  ];
}

/** Where Python looks for the source. Undefined if the name does not say, as under PYTHONPYCACHEPREFIX. */
export function sourceOfPyc(path: string): string | undefined {
  const [, directory, module] =
    /^(.*)\/__pycache__\/([^/]{1,255}?)\.cpython-[^/]{0,255}\.pyc$/s.exec(path) ?? [];
  if (module !== undefined) return `${directory}/${module}.py`;
  return /\/__pycache__\/|\.cpython-[^/]{0,255}$/.test(path) ? undefined : path.replace(/c?$/, '');
}

/** A valid file gets its source's new mtime. A stale one gets a time that is fixed, and is not the source's. */
function edit(data: Buffer, { path, neighbour, timeFor }: RuleSetting): Outcome {
  const sourcePath = sourceOfPyc(path);
  const source = sourcePath === undefined ? null : sourcePath === path ? undefined : neighbour(sourcePath);
  if (source === null) return undefined;
  const stated = data.readUInt32LE(MTIME);
  const isValid = source && stated === low32(source.before) && data.readUInt32LE(SIZE) === source.size >>> 0;
  const time = source ? low32(source.after) : timeFor(stated) >>> 0;
  const edited = Buffer.from(data);
  edited.writeUInt32LE(!source || isValid ? time : time === NEVER ? 0 : NEVER, MTIME);
  return edited;
}

export const PYC: FileFormat = {
  name: 'pyc',
  noun: '.pyc file',
  recognises: ({ head }) =>
    head.length > BODY &&
    head.readUInt16LE(2) === 0x0a0d &&
    head.readUInt16LE(0) >= 3392 &&
    head.readUInt16LE(0) < 4000 &&
    head.readUInt32LE(FLAGS) < 4 &&
    (head[BODY]! & 0x7f) === 0x63,
  compare({ data: a }, { data: b }) {
    const differs = (start: number, end?: number): boolean =>
      !a.subarray(start, end).equals(b.subarray(start, end));
    const header = differs(0, MTIME)
      ? [KIND]
      : goesByTime(a)
        ? [differs(MTIME, SIZE) && TIME, differs(SIZE, BODY) && SOURCE]
        : [differs(MTIME, BODY) && SOURCE];
    const findings = header.flatMap((aspect) => (aspect ? { aspect } : []));
    return differs(BODY) && !differs(0, 2) ? [...findings, ...compareCode(codeOf(a), codeOf(b))] : findings;
  },
  foresee({ data, look: { build } }) {
    const isTimed = goesByTime(data) && build.isRecent(data.readUInt32LE(MTIME));
    const files = data.includes('tmp') ? codeOf(data).files : [];
    const paths = foreseeStrings(Buffer.from(files.join('\n'), 'latin1'), build);
    return [...(isTimed ? [{ aspect: TIME }] : []), ...paths.map(({ detail }) => ({ aspect: PATH, detail }))];
  },
  rule: {
    name: 'pyc',
    mayEdit: goesByTime,
    edit,
    wasStale: (outcome) => outcome !== 'left-out' && outcome.readUInt32LE(MTIME) === NEVER,
  },
};
