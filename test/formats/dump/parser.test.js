import test from 'ava';
import { digest } from '../../../dist/index.js';
import { imageOf, parseDump } from '../../helpers/images.js';
import { seeded } from '../../helpers/random.js';
import { EXPECTED, ROOT_LINE, vector, vectorImage, vectorPath } from '../../helpers/vectors.js';

for (const [name, line] of Object.entries(EXPECTED.refused)) {
  test(`refuses ${name}`, (t) => {
    const { details } = t.throws(() => parseDump(vector(`refused/${name}.dump`)), { code: 'INVALID_DUMP' });
    if (line !== null)
      t.like({ line: details.line, hasField: details.field !== undefined }, { line, hasField: true });
  });
}

for (const [name, expected] of Object.entries(EXPECTED['as-saved'])) {
  test(`reads ${name} as the clean file`, async (t) => {
    t.is((await digest(vectorPath(`as-saved/${name}.dump`))).digest, expected);
  });
}

test('where the chunks are cut makes no difference', (t) => {
  const dump = vector('dumps/loose-syntax.dump');
  const emoji = Buffer.from(`${ROOT_LINE}/😀 0 100644 1 0 0 0 0.0 - - -\n`);
  const utf16 = (data) => Buffer.from(`\ufeff${data.toString().replaceAll('\n', '\r\n')}`, 'utf16le');
  for (const chunkSize of [1, 2, 3, 7, 64]) {
    for (const form of [dump, utf16(dump), utf16(dump).swap16()])
      t.true(imageOf(form, { chunkSize }).equals(vectorImage('loose-syntax')));
    t.true(imageOf(utf16(emoji), { chunkSize }).equals(imageOf(emoji)));
  }
});

const FAULTS = [
  ['/f 0 100644 +1 0 0 0 0.0 - - -', /line 2, NLINK: "\+1"/],
  ['/f 0 100644 1 0 0 x 0.0 - - -', /line 2, RDEV/],
  ['/f 0 20644 1 0 0 4294967296 0.0 - - -', /line 2, RDEV/],
  ['/f 0 100644 1 0 0 0 9223372036854775808.0 - - -', /line 2, MTIME: .* out of range/],
  ['/f 0 100644 1 0 0 0 1.4294967296 - - -', /line 2, MTIME: .* out of range/],
  ['/f 0 100644 1 0 0 0 1. - - -', /line 2, MTIME/],
  ['/f 0 100644 1 0 0 0 0.0 - -', /line 2, DIGEST: the field is missing: the line has 10 fields/],
  ['/f', /line 2, SIZE: the field is missing/],
  ['/f 9 100644 1 0 0 0 0.0 a\\x00b - -', /line 2, PAYLOAD: it holds a NUL/],
  ['/f\0 0 100644 1 0 0 0 0.0 - - -', /line 2: it holds a raw NUL/],
  ['/d 3 40755 1 0 0 0 0.0 - ab -', /line 2, CONTENT/],
  ['/l 0 @40755 1 0 0 0 0.0 /x - -', /line 2, MODE/],
  ['/l 0 @100644 1 0 0 0 0.0 / - -', /line 2, PAYLOAD: .* is a directory/],
  ['// 0 40755 1 0 0 0 0.0 - - -', /line 2, PATH: .* ends in a slash/],
  ['/d 0 40755 1 0 0 0 0.0 - - -\n//d 0 100644 1 0 0 0 0.0 - - -', /line 3, PATH: "\/d" comes twice/],
  ['/f\t0\t100644\t1\t0\t0\t0\t0.0\t-\t-\t-', /exactly one plain space/],
  ['/f 0 100644 1 0 0 0 0.0 - - -\r/g 0 100644 1 0 0 0 0.0 - - -', /carriage return/],
  [' /f 0 100644 1 0 0 0 0.0 - - -', /indented/],
  ['/my file 0 100644 1 0 0 0 0.0 - - -', /a space in a name is written \\x20/],
  ['<<<<<<< HEAD', /merge conflict/],
];

test('a bad line is refused with its number, its field and its likely cause', (t) => {
  for (const [line, message] of FAULTS)
    t.throws(() => parseDump(`${ROOT_LINE}${line}\n`), { code: 'INVALID_DUMP', message }, line);
  t.throws(() => parseDump(Buffer.from(ROOT_LINE, 'utf16le')), {
    message: /UTF-16 without a byte-order mark/,
  });
});

test('the fields that a type ignores take any integer', (t) => {
  const huge = '9'.repeat(400);
  const noisy = `/ -${huge} 1040755 -3 0 0 ${huge} 0.0 junk - junk\n/l -1 120777 1 0 0 -7 00.00 t - -\n`;
  t.true(imageOf(noisy).equals(imageOf(`${ROOT_LINE}/l 1 120777 1 0 0 0 0.0 t - -\n`)));
});

test('strict mode refuses what the loose one takes', (t) => {
  for (const line of [
    '/f 0 100644 1 0 0 0 0.0 - - -',
    '/f 0 100644 1 0 0 5 0.0 - - -\n',
    '/l 9 120777 1 0 0 0 0.0 t - -\n',
    '/l 1 120777 1 0 0 0 0.0 t t -\n',
  ]) {
    t.notThrows(() => parseDump(ROOT_LINE + line));
    t.throws(() => parseDump(ROOT_LINE + line, { strict: true }), { message: /^line 2.*strict mode/ });
  }
  t.notThrows(() => parseDump(vector('dumps/every-type.dump'), { strict: true }));
});

test('a long chain of hardlinks resolves', (t) => {
  const links = Array.from(
    { length: 50_000 },
    (_, index) => `/l${index} 0 @100644 - - - - - /l${index + 1}\n`,
  );
  const { table } = parseDump(`${ROOT_LINE}${links.join('')}/l50000 0 100644 1 0 0 0 0.0 - - -\n`);
  t.deepEqual(new Set(table.primary.subarray(1, table.count)), new Set([50_001]));
});

test('a large directory is sorted as Buffer.compare sorts, and a repeated name in it is found', (t) => {
  const { below, pick } = seeded(1);
  const name = () => Buffer.from(Array.from({ length: 1 + below(9) }, () => pick([1, 97, 97, 97, 255])));
  const names = [...new Set(Array.from({ length: 9000 }, () => name().toString('hex')))];
  const lines = names.map((hex) => `/${hex.replace(/../g, '\\x$&')} 0 10644 1 0 0 0 0.0 - - -\n`);
  const children = parseDump(ROOT_LINE + lines.join(''));
  t.deepEqual(
    Array.from(children.of(0), (row) => Buffer.from(children.table.name(row), 'latin1')),
    names.map((hex) => Buffer.from(hex, 'hex')).sort(Buffer.compare),
  );
  for (const index of [0, 7, 500])
    t.throws(() => parseDump(ROOT_LINE + lines.join('') + lines[index]), {
      message: new RegExp(`line ${names.length + 2}, PATH: .* comes twice`),
    });
});
