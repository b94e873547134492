// What holds the house together: the lint rules refuse what they are there to refuse, and test/ mirrors src/.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Linter } from 'eslint';
import typescript from 'typescript-eslint';
import projectConfig from '../eslint.config.js';
import { HOUSE } from '../scripts/house.js';

const PROJECT = join(import.meta.dirname, '..');
const linter = new Linter({ cwd: PROJECT });
// Types would take many seconds to load, and none of these rules needs them.
const config = [...projectConfig, typescript.configs.disableTypeChecked];

/** What the project's own rules say of a file, which need not exist. */
function complaints(file, code) {
  const text = `// Its job.\n${code}\n`;
  // One rule reads the file from disk, to follow its imports.
  const rules = { 'project/no-import-circles': 'off' };
  return linter
    .verify(text, [...config, { rules }], join(PROJECT, file))
    .filter(({ ruleId }) => ruleId === null || /^(project\/|no-restricted-)/.test(ruleId))
    .map(({ message }) => message)
    .join('\n');
}

const UPWARD = /^store\/write may not import remote\/http\b/;
const UPWARD_IN_ROOM = /^remote\/http may not import remote\/registry\b/;
const [COMMA, VOID] = [/^Write a statement for each part/, /^Write the call as a statement/];

for (const [title, file, code, pattern] of [
  ['an import from a higher room', 'src/store/write/a.ts', "import '../../remote/http/b.js';", UPWARD],
  [
    'a type from a higher room',
    'src/store/write/a.ts',
    "import type { B } from '../../remote/http/b.js';",
    UPWARD,
  ],
  ['an export from a higher room', 'src/store/write/a.ts', "export * from '../../remote/http/b.js';", UPWARD],
  ['an import from a higher part', 'src/remote/http/a.ts', "import '../registry/b.js';", UPWARD_IN_ROOM],
  [
    'a dynamic import from a higher part',
    'src/remote/http/a.ts',
    "await import('../registry/b.js');",
    UPWARD_IN_ROOM,
  ],
  ['node:fs in a room without I/O', 'src/base/a.ts', "import 'node:fs';", /^base\/a does no I\/O/],
  ['node:fs in a part without I/O', 'src/formats/tree/a.ts', "import 'node:fs';", /does no I\/O/],
  [
    'I/O by way of a lower room',
    'src/formats/tree/a.ts',
    "import '../../system/files/b.js';",
    /does no I\/O/,
  ],
  ['a comma expression in the source', 'src/store/a.ts', 'const a = (b(), c);', COMMA],
  ['a comma expression in a test', 'test/store/a.test.js', 'const a = (b(), c);', COMMA],
  ['the value of a void in the source', 'src/store/a.ts', 'a = void b();', VOID],
  ['the value of a void in a test', 'test/store/a.test.js', 'a = void b();', VOID],
])
  test(`the linter refuses ${title}`, (t) => t.regex(complaints(file, code), pattern));

for (const [title, file, code] of [
  ['an import from a lower room', 'src/remote/http/a.ts', "import '../../store/write/b.js';"],
  ['an import from a lower part', 'src/remote/registry/a.ts', "await import('../http/b.js');"],
  ['a type of Node in a part without I/O', 'src/formats/tree/a.ts', "import type { Stats } from 'node:fs';"],
  ['a void as a statement', 'src/store/a.ts', 'void b();'],
])
  test(`the linter allows ${title}`, (t) => t.is(complaints(file, code), ''));

const testFiles = readdirSync(join(PROJECT, 'test'), { recursive: true }).filter((file) =>
  file.endsWith('.test.js'),
);

test('each test of a room lies in a folder that src/ has too', (t) => {
  const isAstray = (file) => !existsSync(join(PROJECT, 'src', file, '..'));
  t.deepEqual(testFiles.filter(isAstray), []);
});

test('the name of each test file gives it a suite', (t) => {
  const hasSuite = (file) => /^[^.]+(\.(slow|stress|boot|package|reference))?\.test\.js$/.test(file);
  t.deepEqual(
    testFiles.filter((file) => !hasSuite(file)),
    [],
  );
});

test('the quick suite covers every room', (t) => {
  const quick = testFiles.filter((file) => /^[^.]+\.test\.js$/.test(file));
  t.deepEqual(
    Object.keys(HOUSE).filter((room) => !quick.some((file) => file.startsWith(`${room}/`))),
    [],
  );
});

test('no test skips by itself, which CI would not notice', (t) => {
  const skips = (file) =>
    /\b(test|serial)\.(skip|skipIf|runIf|todo|failing|only)\b/.test(
      readFileSync(join(PROJECT, 'test', file), 'utf8'),
    );
  t.deepEqual(testFiles.filter(skips), [], 'use needs() of helpers/needs.js');
});
