// `diff` and `check` say why contents differ, and their cures work as they are printed.
import test from 'ava';
import { diff } from '../../../dist/index.js';
import { cureIn, gzipAt, NOW, systemAt, writeTree } from '../../helpers/builds.js';
import { noise } from '../../helpers/data.js';
import { tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const YESTERDAY = NOW - 90_000;

function twoBuilds(t, [a, b] = [systemAt(YESTERDAY), systemAt(NOW)]) {
  const w = workspace(t);
  writeTree(w, 'a', a, YESTERDAY);
  writeTree(w, 'b', b);
  return w;
}

const messagesOf = ({ contents }) => contents.map(({ message }) => message);

test('the causes are grouped, and their flags cure the pair', async (t) => {
  const w = twoBuilds(t);
  const result = await diff(w.path('a'), w.path('b'));
  t.deepEqual(messagesOf(result), [
    '2 gzip files: only the time in the gzip header differs',
    '1 machine id: the random id differs',
    '1 shadow file: only the day of the last password change differs',
    '1 SSH host key file: a random private key or its public half differs',
    "1 .pyc file: only the source's mtime differs",
    "1 cache of ldconfig: the libraries' inode numbers and ctimes differ",
    "1 log: only the lines' times differ",
  ]);
  const { stdout } = await w.run('cfs diff a b');
  t.regex(
    stdout,
    /goes away with --normalize=gzip; .*dpkg --verify.*\n +or in the build: compress with gzip -n/,
  );
  t.regex(stdout, /To cure all of this/);
  t.is((await w.run(['sh', '-c', `cfs diff a b ${cureIn(stdout)}`])).exitCode, 0);
  await w.sh('tar -C a -cf a.tar .; tar -C b -cf b.tar .');
  t.deepEqual(messagesOf(await w.json('cfs diff a.tar b.tar')), messagesOf(result));
  t.deepEqual((await w.json('cfs diff a b --no-explain')).contents, []);
});

test('a real change among many noisy files has its own line, and no cure', async (t) => {
  const pages = (time, odd) =>
    Object.fromEntries(
      Array.from({ length: 40 }, (_, at) => [`${at}.gz`, gzipAt(time, at === 33 ? odd : 'same\n')]),
    );
  const w = twoBuilds(t, [pages(YESTERDAY, 'old\n'), pages(NOW, 'new\n')]);
  const { contents, cure } = await w.json('cfs diff a b --use-epoch');
  t.like(contents, [
    { count: 39, only: true, options: ['--normalize=gzip'] },
    { count: 1, only: false, options: [], paths: ['/33.gz'], causes: ['text', 'gzip-time'] },
  ]);
  t.deepEqual(cure, { options: ['--normalize=gzip'], remaining: 1 });
  t.regex(
    (await w.run('cfs diff a b --use-epoch')).stdout,
    /^~ \/33\.gz\n.*\n +inside: the text and the time/m,
  );
});

test('a rule is offered with the time option under which it works', async (t) => {
  const w = twoBuilds(t, [{ f: gzipAt(10) }, { f: gzipAt(20) }]);
  const optionsWith = async (flag) => (await w.json(`cfs diff a b ${flag}`)).contents[0].options;
  t.deepEqual(await optionsWith('--clamp-mtime=5'), ['--normalize=gzip']);
  t.deepEqual(await optionsWith('--clamp-mtime=50'), ['--use-epoch --normalize=gzip']);
  w.write('a/f', gzipAt(0));
  const [option] = await optionsWith('--timestamp=50 --normalize=gzip');
  t.is((await w.run(`cfs diff a b --timestamp=50 --normalize=gzip ${option}`)).exitCode, 0);
});

needs('patch')('--patch shows text inside nested archives, and patch passes over it', async (t) => {
  const nested = (text) => gzipAt(0, tarOf([{ name: 'in.gz', data: gzipAt(0, text) }]));
  const w = twoBuilds(t, [
    { 'x.tgz': nested('one\n'), plain: 'a\n' },
    { 'x.tgz': nested('two\n'), plain: 'b\n' },
  ]);
  const { stdout } = await w.run('cfs diff a b --patch', { stripFinalNewline: false });
  t.regex(
    stdout,
    /^\| --- a\/x\.tgz!in\.gz\n\| \+\+\+ b\/x\.tgz!in\.gz\n\| @@ -1 \+1 @@\n\| -one\n\| \+two\n/m,
  );
  t.regex(stdout, /the text: in in\.gz/);
  await w.ok('patch -d a -p1', { input: stdout });
  t.is(w.text('a/plain'), 'b\n');
});

test('check goes by the new files alone, and by the old ones if a store has them', async (t) => {
  const w = twoBuilds(t);
  await w.sh('cfs pin a --use-epoch; cfs build a image --store store --pin composefs.lock.json');
  const insideOf = ({ diff: { changes } }, name) => changes.find(({ path }) => path.endsWith(name)).inside;
  const [alone, both] = [await w.json('cfs check b'), await w.json('cfs check b --store store')];
  t.like(insideOf(alone, 'large.gz'), { basis: 'new-file', only: false, options: ['--normalize=gzip'] });
  t.like(insideOf(alone, 'tiny.gz'), { basis: 'both', only: true });
  t.like(insideOf(alone, 'dpkg.log'), { basis: 'path', only: false, options: ['--normalize=logs'] });
  t.like(insideOf(both, '.pyc'), { basis: 'both', only: true, options: ['--normalize=pyc'] });
  t.like(await w.json('cfs build b new --store store --pin composefs.lock.json'), {
    cure: both.cure,
    exitCode: 1,
  });
  t.regex((await w.run('cfs check b --store store --patch')).stdout, /^\+\+\+ b\/var\/log\/dpkg\.log/m);
  const { stdout } = await w.run('cfs check b');
  t.notRegex(stdout, /To accept this/);
  await w.sh(`${cureIn(stdout)}; cfs check a; cfs check b`);
});

test('a file with no data, or past a limit, is not looked into', async (t) => {
  const nest = (data, depth) => (depth === 0 ? data : nest(gzipAt(0, data), depth - 1));
  const files = (seed) => ({ deep: nest(noise(99, seed), 20), one: noise(99, seed), two: noise(98, seed) });
  const w = twoBuilds(t, [files(1), files(2)]);
  t.regex(
    messagesOf(await w.json('cfs diff a b')).join(),
    /1 file: not looked into, because it is nested more/,
  );
  await w.sh('cfs build a a.cfs; cfs build b b.cfs; mkdir store');
  for (const flags of ['', ' --store store']) {
    const result = await w.json(`cfs diff a.cfs b.cfs${flags}`);
    t.like(result, { exitCode: 1, contents: [{ count: 3, only: false, causes: [], options: [] }] });
  }
});

test('an exclusion is advised only where it is harmless and holds for the next build', async (t) => {
  const optionsFor = async (names) => {
    const [a, b] = names.map((some) => tarOf(some.map((name) => ({ name, data: 'x' }))));
    return (await diff(a, b)).causes.find(({ cause }) => cause === 'added').options;
  };
  t.deepEqual(await optionsFor([['boot/vmlinuz-1'], ['boot/vmlinuz-2']]), []);
  t.deepEqual(await optionsFor([['tmp/a1'], ['tmp/b2/x']]), ['--empty-path=/tmp']);
  t.deepEqual(
    await optionsFor([
      ['tmp/a1', 'tmp/both'],
      ['tmp/b2', 'tmp/both'],
    ]),
    [],
  );
  t.deepEqual(await optionsFor([['tmp/a1'], ['tmp/b2', 'new']]), []);
  t.deepEqual(await optionsFor([['root/a'], ['root/a', 'root/.cache/models/x']]), []);
  t.deepEqual(await optionsFor([['var/cache/app/a'], ['var/cache/app/b']]), []);
  t.deepEqual(await optionsFor([['a'], ['a', '.git/HEAD']]), ['--exclude-path=/.git']);
  t.deepEqual(await optionsFor([['root/a'], ['root/a', 'root/.cache/pip/x']]), [
    '--exclude-path=/root/.cache',
  ]);
});

test('the advice on mtimes keeps .pyc files valid, or says that it cannot', async (t) => {
  const w = twoBuilds(t);
  const mtimeIn = async (command) => (await w.json(command)).causes.find(({ cause }) => cause === 'mtime');
  t.is((await mtimeIn('cfs diff a b')).options.at(-1), '--use-epoch --normalize=pyc');
  await w.sh('cfs build a a.cfs');
  const { options, cost } = await mtimeIn('cfs diff a.cfs b');
  t.is(options.at(-1), '--use-epoch');
  t.regex(cost, /\.pyc files.*stale/);
});

test('a time option in a cure brings the rule for .pyc files along', async (t) => {
  const { 'usr/lib/m.py': source, 'usr/lib/__pycache__/m.cpython-311.pyc': compiled } = systemAt(NOW);
  const files = (time) => ({ f: gzipAt(time), 'm.py': source, '__pycache__/m.cpython-311.pyc': compiled });
  const { contents, cure } = await twoBuilds(t, [files(10), files(20)]).json('cfs diff a b --clamp-mtime=50');
  t.deepEqual(contents[0].options, ['--use-epoch --normalize=gzip,pyc']);
  t.deepEqual(cure.options, ['--use-epoch', '--normalize=gzip,pyc']);
});

test('a log that only one build wrote to has its cure', async (t) => {
  const [a, b] = ['', 'a line\n'].map((data) => tarOf([{ name: 'var/log/a', data }]));
  t.deepEqual((await diff(a, b)).cure, { options: ['--normalize=logs'], remaining: 0 });
});

test('pin --update replaces one time option with another', async (t) => {
  const w = twoBuilds(t);
  const flags = { useEpoch: '--use-epoch', timestamp: '--timestamp=5', clampMtime: '--clamp-mtime=9' };
  await w.ok('cfs pin a --clamp-mtime=7 --no-lint');
  for (const [name, flag] of Object.entries(flags)) {
    t.is(await w.ok(`cfs pin --update --no-lint ${flag}`), await w.ok(`cfs digest a ${flag}`));
    const { options } = JSON.parse(w.text('composefs.lock.json'));
    t.deepEqual(
      Object.keys(flags).filter((one) => options[one]),
      [name],
    );
  }
});
