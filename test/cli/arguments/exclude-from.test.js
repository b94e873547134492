// `--exclude-from`, with its file as people write and save it.
import test from 'ava';
import { writeTree } from '../../helpers/builds.js';
import '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const NAMES = ['a', 'b/a', 'b/x.log', 'b/c/y.log', 'café', 'd/[', 'd/e/f', 'sp ace', 'st*r', 'stair'];
const LIST = '# A comment\n/a\n\n  *.log  \n./café\nd/**/f\nsp ace/\nst\\x2ar\n';

function setting(t) {
  const w = workspace(t);
  writeTree(w, 'tree', Object.fromEntries(NAMES.map((name) => [name, 'x'])));
  return w;
}

test('paths and patterns are left out, however the file was saved', async (t) => {
  const w = setting(t);
  const saved = [
    LIST,
    `\ufeff${LIST.replaceAll('\n', '\r\n')}`,
    Buffer.from(`\ufeff${LIST.trim()}`, 'utf16le'),
  ];
  for (const data of saved) {
    w.write('list', data);
    const entries = await w.json('cfs ls -R tree --exclude-from list --exclude-path /b/c');
    t.deepEqual(
      entries.map(({ path }) => path),
      ['/b', '/b/a', '/d', '/d/[', '/d/e', '/stair'],
    );
  }
});

test('a pin holds the lines, and needs the file no more', async (t) => {
  const w = setting(t);
  w.write('list', LIST);
  await w.sh('cfs pin tree --use-epoch --exclude-from list; cfs check --exclude-from list; rm list');
  w.write('tree/new.log', 'x');
  t.like(await w.json('cfs check'), { ok: true });
});

test('a bare name and an empty list are warned of', async (t) => {
  const w = setting(t);
  w.write('list', '/b\na\n');
  await w.fails('cfs digest tree --exclude-from list', 0, /list: line 2: "a" names a path in the root alone/);
  w.write('list', '# Nothing\n');
  await w.fails('cfs digest tree --exclude-from list', 0, /list: it lists no path/);
});

test('a bad line is refused with its place', async (t) => {
  const w = setting(t);
  for (const [text, pattern] of [
    ['a\n!b\n', /list: line 2: "!b" is a rule of git or rsync/],
    ['a\n\n/\n', /line 3: "\/" must name something below the root/],
    ['../a', /line 1/],
    ['a\n<<<<<<< HEAD\n', /line 2: it has a merge conflict/],
  ]) {
    w.write('list', text);
    await w.fails('cfs digest tree --exclude-from list', 2, pattern);
  }
  await w.fails('cfs digest tree --exclude-from absent', 2, /absent/);
  await w.fails('cfs digest tree --exclude-from /dev/zero', 2, /limit|larger/);
});
