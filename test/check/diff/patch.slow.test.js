// `cfs diff --patch`, held to GNU diff and GNU patch.
import { renameSync, writeFileSync } from 'node:fs';
import test from 'ava';
import fc from 'fast-check';
import { diff, Tree, unescapeName } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { manifest, writeIndex } from '../../helpers/oci.js';
import { workspace } from '../../helpers/workspace.js';

const numbered = (count, word = 'line') => Array.from({ length: count }, (_, n) => `${word} ${n}\n`).join('');
const latin1 = (text) => Buffer.from(text, 'latin1');
// Both are too long to be kept in an image.
const OLD = numbered(40);
const NEW = OLD.replace('line 5\n', 'five\n').replace('line 30\n', '');

/** The directories `a` and `b`, each with the file `f` unless its content is null. */
async function pair(t, before = OLD, after = NEW) {
  const w = workspace(t);
  await w.ok('mkdir a b');
  if (before !== null) w.write('a/f', before);
  if (after !== null) w.write('b/f', after);
  return w;
}

async function gnuDiff(w) {
  const [a, b] = ['a/f', 'b/f'].map((name) => (w.exists(name) ? name : '/dev/null'));
  const options = { encoding: 'latin1', stripFinalNewline: false };
  return (await w.run(['diff', '-u', '--label', a, '--label', b, a, b], options)).stdout;
}

const changeOfFile = async (w, words) =>
  (await w.json(`cfs diff ${words} --use-epoch --patch`)).changes.find(({ path }) => path === '/f');

for (const [title, before, after] of [
  ['two changes far apart', OLD, NEW],
  ['a file that is kept in the image', 'one\n', 'two\n'],
  ['an added file', null, OLD],
  ['a removed file', OLD, null],
  ['a file that was emptied', OLD, ''],
  ['a final newline that goes', OLD, OLD.trimEnd()],
  ['a final newline that both lack', 'a\nb\nc', 'a\nB\nc'],
  ['a line that gets CRLF', 'a\nb\r\nc\n', 'a\r\nb\r\nc\n'],
  ['text that is not UTF-8', latin1('caf\xe9\n\\x41\n'), latin1('caf\xe8\n\\x41\n')],
]) {
  needs('diff')(`the patch is that of GNU diff for ${title}`, async (t) => {
    const w = await pair(t, before, after);
    t.is(unescapeName((await changeOfFile(w, 'a b')).patch).toString('latin1'), await gnuDiff(w));
  });
}

const BUILD = 'cfs build a a.cfs --store sa; cfs build b b.cfs --store sb';

for (const [title, script, words] of [
  ['archives', 'tar -C a -czf a.tgz .; tar -C b -cf b.tar .', 'a.tgz b.tar'],
  ['several stores', BUILD, 'a.cfs b.cfs --store sa --store sb'],
  ['the source, if the store lacks it', BUILD, 'a.cfs b --store sa'],
  ['a source with SHA-512 digests', 'tar -C b -cf b.tar .', 'a b.tar --hash sha512'],
]) {
  needs('diff', 'tar')(`the data comes from ${title}`, async (t) => {
    const w = await pair(t);
    await w.sh(script);
    t.is((await changeOfFile(w, words)).patch, await gnuDiff(w));
  });
}

for (const [title, flags] of [
  ['the layers of container images', ''],
  ['layers that the cache stood in for', ' --cache cache'],
]) {
  needs('diff', 'python3')(`the data comes from ${title}`, async (t) => {
    const w = await pair(t);
    const [lower, upper] = [OLD, NEW].map((data) => [{ name: 'f', data }]);
    const a = await manifest(w, 'linux/amd64', lower);
    writeIndex(w, { a, b: await manifest(w, 'linux/amd64', lower, upper) });
    await w.ok('cfs digest oci:layout:b --cache cache');
    t.is((await changeOfFile(w, `oci:layout:a oci:layout:b${flags}`)).patch, await gnuDiff(w));
  });
}

needs('diff', 'patch')('GNU patch makes the second tree from the first, whatever the names', async (t) => {
  const w = await pair(t);
  const names = ['a b', 'end ', 'q"uote', 'back\\slash', 'new\nline', 'tab\t', 'caf\xe9', '\x1b[2J', '-r'];
  for (const name of names) {
    for (const [side, data] of Object.entries({ a: OLD, b: NEW }))
      writeFileSync(latin1(`${w.dir}/${side}/${name}`), data);
  }
  w.write('a/gone/file', OLD);
  w.write('b/new dir/file', NEW);
  w.write('a/binary', '\0');
  await w.sh('cfs diff a b --patch >out || test $? = 1; patch -d a -p1 --batch <out; rm a/binary');
  t.is(await w.ok('diff -r a b'), '');
});

needs('diff', 'patch')('GNU patch applies the patches of random texts', async (t) => {
  const w = await pair(t);
  const piece = fc.constantFrom(
    'a\n',
    'b\n',
    '\n',
    '\r\n',
    '\r',
    '-- x\n',
    '\\',
    '\t',
    '\xff',
    '@@ -1 +1 @@\n',
  );
  const text = fc.array(piece, { maxLength: 60, size: 'max' }).map((pieces) => latin1(pieces.join('')));
  fc.sample(fc.tuple(text, text), { seed: 1, numRuns: 150 }).forEach(([before, after], index) => {
    w.write(`a/${index}`, before);
    w.write(`b/${index}`, after);
  });
  await w.sh('cfs diff a b --patch >out || test $? = 1; patch -d a -p1 --batch <out');
  t.is(await w.ok('diff -r a b'), '');
});

const HOSTILE = Buffer.concat([Buffer.from('\x1b[2J\u202e\u009b\r\té\\'), latin1('\x9b\n')]);

needs('script')('a terminal gets control bytes and bidi overrides escaped', async (t) => {
  const w = await pair(t, 'x\n', HOSTILE);
  const command = ['script', '-qec', 'cfs diff a b --patch', '/dev/null'];
  const { stdout } = await w.run(command, { env: { NO_COLOR: '1' } });
  t.is(stdout.trimEnd().split('\r\n').at(-1), '+\\x1b[2J\\xe2\\x80\\xae\\xc2\\x9b\\r\té\\\\x9b');
});

test('JSON has no control byte and no bidi override', async (t) => {
  const w = await pair(t, 'x\n', HOSTILE);
  t.notRegex((await w.run('cfs diff a b --patch --json')).stdout, /[^\n -~é]/);
});

for (const [title, before, after, reason] of [
  ['a binary file', OLD, `${OLD}\0`, 'binary'],
  ['an empty file that is added', null, '', 'empty'],
  ['a file of over 4 MiB', OLD, 'x'.repeat(2 ** 22 + 1), 'too-large'],
  ['a file of over 200,000 lines', OLD, '\n'.repeat(200_001), 'too-large'],
  ['two long files with no line in common', numbered(150_000, 'a'), numbered(150_000, 'b'), 'too-slow'],
]) {
  test(`there is no patch for ${title}`, async (t) => {
    t.like(await changeOfFile(await pair(t, before, after), 'a b'), {
      patch: undefined,
      noPatch: { reason },
    });
  });
}

test('the patches end when they fill 32 MiB', async (t) => {
  const w = await pair(t, null, null);
  for (let index = 0; index < 9; index++) w.write(`b/${index}`, 'x'.repeat(2 ** 22));
  const { changes } = await diff(w.path('a'), w.path('b'), { patch: true, useEpoch: true });
  t.deepEqual(
    changes.map(({ noPatch }) => noPatch?.reason),
    [...Array(8).fill(undefined), 'too-large'],
  );
});

test('a file without its data gets a line, and the next one its patch', async (t) => {
  const w = await pair(t);
  w.write('b/g', 'new\n');
  await w.sh(BUILD);
  const { stdout, exitCode } = await w.run('cfs diff a.cfs b --patch');
  t.is(exitCode, 1);
  t.regex(stdout, /\n\+new\n\nNo patch for \/f: a\.cfs is an image, without the data; .*--store$/);
});

test('a damaged object is not shown', async (t) => {
  const w = await pair(t);
  await w.sh(`${BUILD}; sed -i s/line/LINE/ sa/??/*`);
  t.regex((await changeOfFile(w, 'a.cfs b --store sa')).noPatch.message, /does not have the digest/);
});

test('a file that changes after it was hashed is not shown', async (t) => {
  const w = await pair(t);
  await w.sh(BUILD);
  // The second source is read after the first.
  async function* second() {
    renameSync(w.write('other', OLD.toUpperCase()), w.path('a/f'));
    yield w.read('b.cfs');
  }
  const { changes } = await diff(w.path('a'), second(), { patch: true, store: w.path('sb') });
  t.regex(changes.at(-1).noPatch.message, /changed/);
});

for (const [title, script] of [
  ['standard input', 'tar -C b -c . | cfs diff a - --patch'],
  ['a named pipe', 'mkfifo pipe; tar -C b -cf pipe . & cfs diff a pipe --patch'],
]) {
  needs('tar')(`${title} is not read again`, async (t) => {
    const w = await pair(t);
    t.regex(await w.sh(`${script} || test $? = 1`), /No patch for \/f: .* can be read only once/);
  });
}

test('a file that becomes a symlink is shown as removed', async (t) => {
  const w = await pair(t, 'one\n', null);
  await w.ok('ln -s elsewhere b/f');
  t.is((await changeOfFile(w, 'a b')).patch, '--- a/f\n+++ /dev/null\n@@ -1 +0,0 @@\n-one\n');
});

needs('diff')('the data comes from a tree in memory', async (t) => {
  const w = await pair(t);
  const tree = new Tree();
  tree.addFile('/f', NEW);
  const { changes } = await diff(w.path('a'), tree, { patch: true });
  t.is(changes.at(-1).patch, await gnuDiff(w));
});

test('ignored content has no patch', async (t) => {
  const w = await pair(t);
  await w.ok('chmod 700 b/f');
  t.like(await changeOfFile(w, 'a b --ignore content'), { kind: 'changed', patch: undefined });
});

test('--store needs no --patch, but must be there', async (t) => {
  await (await pair(t)).fails('cfs diff a b --store absent', 2, /cannot open the store absent/);
});
