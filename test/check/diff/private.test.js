import { gzipSync } from 'node:zlib';
import test from 'ava';
import { gzipAt, NOW } from '../../helpers/builds.js';
import { tarOf } from '../../helpers/layers.js';
import { workspace } from '../../helpers/workspace.js';

/** Archives `a` and `b`. Every text that others may not read has the word SECRET. */
function withSecrets(t) {
  const w = workspace(t);
  const entries = (side) => [
    { name: '.', type: '5', mode: 0o700 },
    { name: 'home', type: '5', mode: 0o750 },
    { name: 'home/below', mode: 0o644, data: `SECRET ${side}\n` },
    { name: 'token', mode: 0o600, data: `SECRET ${side}\n` },
    { name: 'same', mode: 0o600, data: 'SECRET\n' },
    { name: 'large', mode: 0o640, data: `SECRET ${side}\n`.repeat(50) },
    { name: 'packed.gz', mode: 0o600, data: gzipSync(tarOf([{ name: `SECRET${side}`, data: 'SECRET\n' }])) },
    { name: 'closed', mode: side === 'a' ? 0o644 : 0o600, data: side === 'a' ? 'open\n' : 'SECRET\n' },
    { name: 'opened', mode: side === 'a' ? 0o600 : 0o644, data: side === 'a' ? 'SECRET\n' : 'open\n' },
    { name: `only-${side}`, mode: 0o400, data: 'SECRET\n' },
    { name: 'motd', mode: 0o644, data: `hello ${side}\n` },
  ];
  for (const side of ['a', 'b']) w.write(side, tarOf(entries(side)));
  return w;
}

const PIN = '--pin composefs.lock.json';
const everything = async (w, command) => (await w.run(`cfs ${command}`, { all: true })).all;

test('no command prints what others may not read', async (t) => {
  const w = withSecrets(t);
  await w.sh('cfs pin a; cfs build b image');
  for (const command of [
    'diff a b --patch --all',
    'diff a b --patch --json',
    'diff a b --patch --markdown',
    'diff a b --patch --normalize-modes',
    'check b --patch',
    `build b out ${PIN}`,
    `verify image ${PIN} --json`,
    'pin b --update',
    'pin b --normalize-modes',
  ]) {
    const text = await everything(w, command);
    t.regex(text, /\/token/, command);
    t.notRegex(text, /SECRET/, command);
  }
});

test('--show-private prints it', async (t) => {
  const w = withSecrets(t);
  t.regex(await everything(w, 'diff a b'), /others may not read it; --show-private shows it/);
  t.regex(
    await everything(w, 'diff a b --show-private --patch'),
    /"SECRET a.*" -> "SECRET b[^]*^\+SECRET b$/m,
  );
});

test('pin names the private files whose text the manifest has', async (t) => {
  const w = withSecrets(t);
  const names = ['/home/below', '/only-a', '/opened', '/same', '/token'];
  t.regex(
    await everything(w, 'pin a'),
    new RegExp(`${names.join(', ')}; before you commit it, .*--hide-private`),
  );
  t.deepEqual((await w.json('cfs pin a')).privateFiles, names);
});

test('--hide-private keeps their text out, and a check still tells which changed', async (t) => {
  const w = withSecrets(t);
  t.notRegex(await everything(w, 'pin a --hide-private'), /may not read/);
  await w.sh(`cfs check; cfs build a image ${PIN}; cfs verify image ${PIN}`);
  const pathsOf = ({ changes }) =>
    changes.map(({ path, fields }) => [path, ...fields.map(({ field }) => field)]);
  const expected = pathsOf(await w.json('cfs diff a b'));
  const { diff, accept } = await w.json('cfs check b');
  t.deepEqual(pathsOf(diff), expected);
  await w.sh(`mkdir old; cp composefs.lock.* old; ${accept}; cfs pin --update`);
  t.notRegex(w.text('composefs.lock.manifest') + w.text('old/composefs.lock.manifest'), /SECRET/);
  const ofPins = await w.json('cfs diff old/composefs.lock.json composefs.lock.json');
  t.deepEqual(pathsOf(ofPins), expected);
  t.like(ofPins.changes.find(({ path }) => path === '/only-b').entry, { size: 7, digest: undefined });
});

test("the source's own modes count under --normalize-modes", async (t) => {
  const w = withSecrets(t);
  await w.ok('cfs pin a --normalize-modes --hide-private');
  t.notRegex(w.text('composefs.lock.manifest'), /SECRET/);
});

test('lint names no member of a private archive', async (t) => {
  const w = workspace(t);
  const data = tarOf([{ name: 'SECRET.gz', data: gzipAt(NOW) }]);
  const lint = (mode) =>
    w.write('a', tarOf([{ name: 'x.tar', mode, data, mtime: NOW }])) && everything(w, 'lint a');
  t.regex(await lint(0o644), /SECRET/);
  t.notRegex(await lint(0o600), /SECRET/);
});
