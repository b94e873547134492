// Text: any file with no NUL byte.
import { expect, type Aspect, type FileFormat, type Finding, type OpenFile } from './format.js';
import { MAX_MEMBERS } from './look.js';
import { compareStrings, foreseeStrings, MAX_SEARCHED } from './strings.js';

const LINES: Aspect = { id: 'text', what: 'the text' };
const LINE_ORDER: Aspect = {
  id: 'line-order',
  what: 'the order of the lines',
  fix: 'if their order has no meaning, sort them where they are written',
};

export const PRIVATE_KEY: Aspect = {
  id: 'private-key',
  what: 'a private key',
  fix: 'leave it out of the tree, and give it to each machine in another way',
};

/** The armour of PEM, OpenSSH and OpenPGP with some of the key, also where JSON or YAML holds it. */
const ARMOURED_KEY =
  /-----BEGIN [A-Z\d ]{0,20}PRIVATE KEY(?: BLOCK)?-----(?:\s|\\[rn]){1,80}(?:[\w-]{1,20}: [^\n]{1,200}\n\s{0,80}){0,5}[A-Za-z\d+/]{40}/;

function isReordered(texts: [Buffer, Buffer]): boolean {
  if (texts[0].length !== texts[1].length || texts[0].length > MAX_SEARCHED) return false;
  const [a, b] = texts.map((data) => data.toString('latin1').split('\n', MAX_MEMBERS));
  return a!.length < MAX_MEMBERS && a!.sort().join('\n') === b!.sort().join('\n');
}

export function compareTexts(a: OpenFile, b: OpenFile): Finding[] {
  expect(!a.data.includes(0) && !b.data.includes(0));
  const texts: [Buffer, Buffer] = [a.data, b.data];
  if (isReordered(texts)) return [{ aspect: LINE_ORDER, texts }];
  const { findings, isAll } = compareStrings(texts, [a.look.build, b.look.build]);
  const [first, ...others] = isAll ? findings : [{ aspect: LINES }, ...findings];
  return [{ ...first!, texts }, ...others];
}

export const hasPrivateKey = (data: Buffer): boolean =>
  data.length <= MAX_SEARCHED && data.includes('PRIVATE KEY') && ARMOURED_KEY.test(data.toString('latin1'));

export const TEXT: FileFormat = {
  name: 'text',
  noun: 'text file',
  recognises: ({ head }) => !head.includes(0),
  compare: compareTexts,
  foresee: ({ data, look }) => [
    ...(hasPrivateKey(data) ? [{ aspect: PRIVATE_KEY }] : []),
    ...foreseeStrings(data, look.build),
  ],
};
