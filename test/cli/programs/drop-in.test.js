import test from 'ava';
import { writeFiles } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { EXPECTED, vector, vectorImage } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

const DIGESTS = EXPECTED.dumps['every-type'];

function withDump(t) {
  const w = workspace(t);
  w.write('dump', vector('dumps/every-type.dump'));
  return w;
}

test('options parse as with getopt_long', async (t) => {
  const w = withDump(t);
  w.write('--odd', w.read('dump'));
  for (const args of [
    'dump --from-file --min-version 1',
    '--from dump --min=0 --version=1',
    '--min-v=1 --thr 3 --fr -- --odd',
  ]) {
    t.is(await w.ok(`mkcomposefs --print-digest-o ${args}`), DIGESTS['--min-version=1'], args);
  }
  t.like(await w.run('mkcomposefs --from-file dump image'), { exitCode: 0, stdout: '', stderr: '' });
  t.is(await w.ok('mkcomposefs --from-file dump image --print-digest'), DIGESTS['']);
});

test('a wrong call exits with 1 and says why', async (t) => {
  const w = withDump(t);
  const cases = [
    ['', /SOURCE is missing/],
    [' .', /IMAGE is missing/],
    [' . a b', /too many/],
    [' . image --print-digest-only', /must be left out/],
    [' . image --skip', /ambiguous/],
    [' . image --nope', /unknown option --nope/],
    [' . image --threads', /needs a value/],
    [' . image --threads=0', /--threads must be/],
    [' . image --use-epoch=1', /takes no value/],
    [' . image --min-version=2', /--min-version must be/],
    [' . image --max-version=x', /whole number/],
    [' . image --skip-xattrs --user-xattrs', /exclude each other/],
    [' dump image', /not a directory; for a dump, pass --from-file/],
    [' absent image', /cannot read absent: no such file/],
    [' --from-file dump absent/image', /cannot write absent\/image/],
    [' --from-file . image', /cannot read \.: /],
    [' --from-file dump .', /cannot write \.: /],
  ];
  for (const [args, pattern] of cases) await w.fails(`mkcomposefs${args}`, 1, pattern);
  t.deepEqual(w.list(), ['dump']);
  await w.fails('mkcomposefs --from-file - image', 1, /standard input: line 1.*strict/, {
    input: '/ 0 40755 2 0 0 0 0.0 - - -',
    env: { CFS_PARSE_STRICT: '' },
  });
});

test('with --from-file, the options for directories have no effect, and it says so', async (t) => {
  const w = withDump(t);
  const { stdout } = await w.fails(
    'mkcomposefs --from-file dump --print-digest-only --skip-devices --digest-store=store',
    0,
    /--digest-store, --skip-devices have no effect/,
  );
  t.deepEqual([stdout, w.exists('store')], [DIGESTS[''], false]);
});

test('pipes, devices and descriptor paths are written through', async (t) => {
  const w = withDump(t);
  const scripts = [
    'mkcomposefs --from-file - - < dump | cat > out',
    'cat dump | mkcomposefs --from-file /dev/stdin /dev/stdout > out',
    'echo earlier > out; ln out same; mkcomposefs --from-file dump /proc/self/fd/3 3<>same; cmp out same',
    'mkcomposefs --from-file dump /dev/fd/3 3>&1 | cat > out',
    'mkfifo fifo; cat fifo > out & mkcomposefs --from-file dump fifo; wait; test -p fifo',
    'ln -s out link; mkcomposefs --from-file dump link; test -L link',
    'cfs build dump - 2>/dev/null | cat > out',
    'cfs build dump /dev/stdout > out',
  ];
  for (const script of scripts) {
    await w.sh(`rm -f out; ${script}`);
    t.true(w.read('out').equals(vectorImage('every-type')), script);
  }
  // Node hands its children sockets, which cannot be opened by path.
  t.true(
    vectorImage('every-type').equals(
      await w.ok('mkcomposefs --from-file /dev/stdin /dev/stdout', {
        input: w.read('dump'),
        encoding: 'buffer',
      }),
    ),
  );
  await w.sh('mkcomposefs --from-file dump /dev/null; test -c /dev/null');
  await w.fails('mkcomposefs --from-file dump /dev/full', 1, /cannot write \/dev\/full: no space/);
});

test('a replaced image keeps its mode', async (t) => {
  t.is(
    await withDump(t).sh(
      'touch image; chmod 640 image; mkcomposefs --from-file dump image; stat -c %a image',
    ),
    '640',
  );
});

needs('script')('an image is refused on a terminal', async (t) => {
  t.regex(
    (await withDump(t).run(['script', '-qec', 'mkcomposefs --from-file dump -', '/dev/null'])).stdout,
    /^mkcomposefs: standard output is a terminal/,
  );
});

test('composefs-info takes several files, and filters', async (t) => {
  const w = workspace(t);
  const names = ['external-forms', 'hardlinks'];
  for (const name of names) w.write(name, vectorImage(name));
  const listings = (command) =>
    names
      .map((name) => vector(`listings/${name}.${command}.gz`).toString())
      .join('')
      .trimEnd();
  for (const command of ['ls', 'dump'])
    t.is(await w.ok(['composefs-info', command, ...names]), listings(command));
  t.is(
    await w.ok(['composefs-info', 'objects', ...names, ...names]),
    listings('objects').split('\n').sort().join('\n'),
  );
  t.is(
    await w.ok('composefs-info ls hardlinks --filter=sym2 --fil m'),
    `/m/\t\n/m/link\t@ ${vector('listings/hardlinks.objects.gz')}/sym2\t-> m`,
  );
  t.is(await w.sh('cat hardlinks | composefs-info ls --filter=sym /dev/stdin'), '/sym\t-> m');

  w.write('store/abs/path', '');
  await w.sh('mkdir store/ab; ln -s nowhere store/ab/cd');
  t.is(await w.ok('composefs-info missing-objects --basedir store external-forms'), 'ab/cd\nany/path.file');
  const cases = [
    ['missing-objects hardlinks', /needs --basedir/],
    ['missing-objects hardlinks --basedir=absent', /absent/],
    ['ls hardlinks --filter=m/link', /without a slash/],
    ['ls', /at least one file/],
    ['list x', /unknown command/],
    ['measure-file store', /cannot read store/],
  ];
  for (const [args, pattern] of cases) await w.fails(`composefs-info ${args}`, 1, pattern);
});

test('a closed pipe ends a program quietly', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 3000, 100);
  await w.ok('cfs build tree image --store store');
  const status = async (command) =>
    w.sh(`{ ${command} 2>errors || echo $? >>errors; } | head -c 1 >/dev/null; cat errors`);
  for (const command of [
    'composefs-info dump image',
    'cfs dump image',
    'cfs ls -lR image',
    'cfs inspect image --layout',
  ])
    t.is(await status(command), '', command);
  // The output is not whole, so the status is that of SIGPIPE.
  for (const command of ['mkcomposefs tree -', 'cfs export image - --store store --format tar'])
    t.is(await status(command), '141', command);
});
