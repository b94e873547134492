// ELF programs, libraries and object files. See elf(5).
import { roundUp } from '../../../base/bytes.js';
import { show } from '../../../base/escape.js';
import { Cover, without } from '../cover.js';
import {
  expect,
  hasMagic,
  OTHER_BYTES,
  type Aspect,
  type FileFormat,
  type Finding,
  type OpenFile,
} from '../format.js';
import { BUILD_PATH, BUILD_TIME, compareStrings, foreseeStrings } from '../strings.js';

const [SYMTAB, NOTE, NOBITS] = [2, 7, 8];
const [IS_LOADED, IS_CODE] = [2, 4];
const MAX_NAMES_SHOWN = 8;
/** Names are cut here, since any number of symbols can share a long one. Their tables are compared whole. */
const MAX_NAME = 128;

const PREFIX_MAP = 'compile with -ffile-prefix-map=$PWD=. (in Go, -trimpath; in Rust, --remap-path-prefix)';
const PATH: Aspect = { ...BUILD_PATH, fix: PREFIX_MAP };
const TIME: Aspect = {
  ...BUILD_TIME,
  fix: 'set SOURCE_DATE_EPOCH when you compile, or do not use __DATE__ and __TIME__',
};
const BUILD_ID: Aspect = { id: 'elf-build-id', what: 'the build id', isNoise: true };
/** The id is a hash of the file before it was stripped, so by itself it points at the debug information. */
const LONE_BUILD_ID: Aspect = { ...BUILD_ID, fix: PREFIX_MAP };
const DEBUG: Aspect = { id: 'elf-debug', what: 'the debug information' };
const SECTIONS: Aspect = { id: 'elf-sections', what: 'sections' };
const HEADERS: Aspect = { id: 'elf-headers', what: 'the ELF headers' };
const LINK_ORDER: Aspect = {
  id: 'elf-link-order',
  what: 'the order of the same symbols',
  fix: 'give the linker its inputs in a fixed order',
};

interface Section {
  name: string;
  type: number;
  flags: number;
  /** All of its header that does not follow from the sizes of the sections that are not loaded. */
  header: string;
  link: number;
  data: Buffer;
  /** Whether a segment covers any of it, so that it is in the program's memory whatever its flags say. */
  isMapped: boolean;
}

interface Elf {
  headers: string;
  sections: Section[];
  rest: string;
  /** The name and size of each symbol, in the order of their addresses. */
  symbols: () => string[];
}

function readElf(data: Buffer): Elf {
  const [word, isLittle] = [data[4] === 2 ? 8 : 4, data[5] === 1];
  const number = (at: number, size: number): number =>
    size === 8
      ? Number(isLittle ? data.readBigUInt64LE(at) : data.readBigUInt64BE(at))
      : data[isLittle ? 'readUIntLE' : 'readUIntBE'](at, size);
  const nameIn = (table: Buffer, at: number): string =>
    table.toString('latin1', at, at + MAX_NAME).split('\0', 1)[0]!;
  const cover = new Cover(data);
  const [segmentsAt, sectionsAt] = [number(24 + word, word), number(24 + 2 * word, word)];
  const [segmentSize, segmentCount, size, count, namesIndex] = [0, 1, 2, 3, 4].map((index) =>
    number(30 + 3 * word + 2 * index, 2),
  ) as [number, number, number, number, number];
  expect(count > 0 && size === 16 + 6 * word && namesIndex < count && segmentCount < 256);
  const headers =
    without(cover.take(0, 40 + 3 * word), [24 + 2 * word, word]) +
    cover.take(segmentsAt, segmentSize * segmentCount).toString('latin1');
  const segments = Array.from({ length: segmentCount }, (_, index) => {
    const at = segmentsAt + index * segmentSize;
    return { start: number(at + word, word), length: number(at + 4 * word, word) };
  });
  const sections = Array.from({ length: count }, (_, index): Section => {
    const at = sectionsAt + index * size;
    const [type, start, length] = [
      number(at + 4, 4),
      number(at + 8 + 2 * word, word),
      number(at + 8 + 3 * word, word),
    ];
    const isMapped = segments.some((one) => start < one.start + one.length && one.start < start + length);
    const header = cover.take(at, size);
    return {
      name: '',
      type,
      flags: number(at + 8, word),
      header: without(header, [
        8 + 2 * word,
        isMapped || index === 0 ? 0 : type === NOBITS ? word : 2 * word,
      ]),
      link: number(at + 8 + 4 * word, 4),
      data: type === NOBITS || index === 0 ? cover.take(0, 0) : cover.take(start, length),
      isMapped,
    };
  });
  sections.forEach(
    (one, index) => (one.name = nameIn(sections[namesIndex]!.data, number(sectionsAt + index * size, 4))),
  );
  const symbols = (): string[] => {
    const table = sections.find(({ type }) => type === SYMTAB);
    const names = table && sections[table.link]?.data;
    if (!names || table.data.length > 1 << 22) return [];
    const [first, step] = [table.data.byteOffset - data.byteOffset, 8 + 2 * word];
    return Array.from({ length: table.data.length / step }, (_, index) => first + index * step)
      .map(
        (at) =>
          [
            number(at + word, word),
            `${nameIn(names, number(at, 4))} ${number(at + 2 * word, word)}`,
          ] as const,
      )
      .sort((a, b) => a[0] - b[0])
      .map(([, symbol]) => symbol);
  };
  const rest = cover.rest().flatMap(([aspect, value]) => (aspect === OTHER_BYTES ? value : []));
  return { headers, sections, rest: rest.join(), symbols };
}

const isDebug = ({ name, isMapped, flags }: Section): boolean =>
  !isMapped && !(flags & IS_LOADED) && /^(\.rela?)?\.(z?debug_|gnu_debug(alt)?link$|gdb_index$)/.test(name);

const hasStrings = ({ name, flags }: Section): boolean =>
  !(flags & IS_CODE) &&
  /^\.(rodata|data$|modinfo$|debug_(line_str|str|line)$|comment$|strtab$|dynstr$)/.test(name);

/** Whether both hold one note of the same kind and length, with only its id to differ. */
const areBuildIds = (a: Section, b: Section): boolean =>
  a.type === NOTE &&
  /^\.note\.(gnu\.build-id|go\.buildid)$/.test(a.name) &&
  a.data.length === b.data.length &&
  a.data.length <= 16 + 84 &&
  // The id's length, in either order of bytes.
  a.data.length === 16 + roundUp(a.data[4]! | a.data[7]!, 4) &&
  a.data.subarray(0, 16).equals(b.data.subarray(0, 16));

function listed(aspect: Aspect, names: string[]): Finding[] {
  const more = names.length > MAX_NAMES_SHOWN ? ', ...' : '';
  return names.length > 0
    ? [{ aspect, detail: names.slice(0, MAX_NAMES_SHOWN).map(show).join(', ') + more }]
    : [];
}

async function compare(a: OpenFile, b: OpenFile): Promise<Finding[]> {
  const [before, after] = [readElf(a.data), readElf(b.data)];
  const isAligned = before.sections.every(({ name }, index) => name === after.sections[index]?.name);
  const byName = new Map(after.sections.map((section) => [section.name, section]));
  const [strings, debug, others] = [new Map<Aspect, Finding>(), [] as string[], [] as string[]];
  let [hasOtherId, hasOtherHeaders] = [false, before.headers !== after.headers];
  for (const [index, old] of before.sections.entries()) {
    await a.look.pause();
    const now = isAligned ? after.sections[index] : byName.get(old.name);
    hasOtherHeaders ||= old.header !== now?.header;
    if (now?.data.equals(old.data)) continue;
    if (now && areBuildIds(old, now)) {
      hasOtherId = true;
      continue;
    }
    // The table of lines is mostly binary, and a slash in it need not start a path.
    const isAboutSources = isDebug(old) && old.name !== '.debug_line';
    const found =
      now &&
      hasStrings(old) &&
      compareStrings([old.data, now.data], [a.look.build, b.look.build], isAboutSources);
    for (const finding of found ? found.findings : []) {
      const aspect = [PATH, TIME].find(({ id }) => id === finding.aspect.id) ?? finding.aspect;
      strings.set(aspect, { aspect, detail: `${finding.detail!} in ${show(old.name)}` });
    }
    if (!found || !found.isAll) (isDebug(old) && now && isDebug(now) ? debug : others).push(old.name);
  }
  const names = new Set(before.sections.map(({ name }) => name));
  others.push(...after.sections.flatMap(({ name }) => (names.has(name) ? [] : name)));
  const [symbolsA, symbolsB] = others.length > 0 ? [before.symbols(), after.symbols()] : [[], []];
  const isReordered =
    symbolsA.join() !== symbolsB.join() && symbolsA.sort().join() === symbolsB.sort().join();
  const findings = [
    ...strings.values(),
    ...listed(SECTIONS, others),
    ...(isReordered ? [{ aspect: LINK_ORDER }] : []),
    ...listed(DEBUG, debug),
    // Where sections differ, the headers mostly follow.
    ...(hasOtherHeaders && others.length === 0 ? [{ aspect: HEADERS }] : []),
    ...(before.rest === after.rest ? [] : [{ aspect: OTHER_BYTES }]),
  ];
  const isLone = findings.every(({ aspect }) => aspect === DEBUG);
  return hasOtherId ? [...findings, { aspect: isLone ? LONE_BUILD_ID : BUILD_ID }] : findings;
}

export const ELF: FileFormat = {
  name: 'elf',
  noun: 'ELF file',
  recognises: hasMagic('\x7fELF'),
  compare,
  foresee: ({ data, look }) =>
    readElf(data)
      .sections.filter(hasStrings)
      .flatMap((section) => foreseeStrings(section.data, look.build))
      .map(({ aspect, detail }) => ({ aspect: aspect === BUILD_PATH ? PATH : TIME, detail })),
};
