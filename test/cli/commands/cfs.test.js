import { readFileSync } from 'node:fs';
import test from 'ava';
import { writeFiles } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { ROOT_LINE } from '../../helpers/vectors.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';
import { AWAIT } from '../../helpers/until.js';

test('build prints the digest, and one line on standard error', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 2);
  const { stdout, stderr } = await w.run('cfs build tree image --digest-store store');
  t.regex(stdout, /^[\da-f]{64}$/);
  t.regex(stderr, /^5 entries, 2 objects added, 0 reused, format 0, fs-verity [^\n]*$/);
});

test('an excluded path that matches nothing gives a warning', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 2);
  t.like(await w.run('cfs digest --exclude-path x tree --uid-offset -0 --json'), {
    exitCode: 0,
    stderr: 'cfs: warning: --exclude-path=x matches nothing; a path counts from the root of the tree',
  });
});

test('a usage error is one line, with status 2', async (t) => {
  const w = workspace(t);
  const cases = [
    ['build', /^cfs: SOURCE and IMAGE are missing; see "cfs build --help"$/],
    ['build a b c', /unexpected argument: c/],
    ['verify a --nope', /--nope/],
    ['bild', /unknown command "bild"/],
    ['store nope', /unknown command "store nope"/],
    ['digest . --hash md5', /sha256, sha512/],
    ['digest . --threads x', /--threads/],
    ['export a b', /format/],
    ['digest absent', /cannot read absent: no such file/],
  ];
  for (const [args, pattern] of cases)
    t.false((await w.fails(`cfs ${args}`, 2, pattern)).stderr.includes('\n'), args);
});

test('an argument that is not UTF-8 is refused', async (t) => {
  const w = workspace(t);
  await w.fails(['bash', '-c', String.raw`cfs build . $'\xff'`], 2, /the argument "\\xff" is not UTF-8/);
});

test('standard input of no known format is refused', async (t) => {
  const w = workspace(t);
  await w.fails('cfs digest -', 2, /standard input: it is not an image, a tar archive or a valid dump/, {
    input: 'hello',
  });
});

const BAD_DUMP = `${ROOT_LINE}/f 0 100644 1 root 0 0 0.0 - - -\n`;

test('with --json an error is JSON too', async (t) => {
  const w = workspace(t);
  w.write('dump', BAD_DUMP);
  t.like(await w.json('cfs digest dump'), {
    exitCode: 2,
    error: { code: 'INVALID_DUMP', file: 'dump', line: 2, field: 'UID' },
  });
});

test('DEBUG shows the stack of an error', async (t) => {
  const w = workspace(t);
  w.write('dump', BAD_DUMP);
  t.regex((await w.run('cfs digest dump', { env: { DEBUG: '1' } })).stderr, /^ +at /m);
});

test('no control byte of a name reaches the output, and none is lost', async (t) => {
  const w = workspace(t);
  const names = [
    '\\x1b[2J\\n\\\\',
    'café 😀',
    '\\xc2\\x9b\\xe2\\x80\\xae',
    '\\xef\\xbf\\xbd\\xed\\xa0\\x80\\xff',
  ];
  w.write(
    'dump',
    ROOT_LINE + names.map((name) => `/${name.replace(' ', '\\x20')} 0 100644 1 0 0 0 0.0 - - -\n`).join(''),
  );
  await w.ok('cfs build dump image');
  t.deepEqual(
    (await w.ok('cfs ls image')).split('\n'),
    names.map((name) => `/${name}`),
  );
  t.deepEqual(
    (await w.json('cfs ls image')).map(({ path }) => path),
    names.map((name) => `/${name}`),
  );
});

const TERMINAL = { TERM: 'xterm', NO_COLOR: '' };
const onTerminal = (w, command, env) => w.ok(['script', '-qec', command, '/dev/null'], { env });

needs('script')('long work shows a bar on a terminal, and nowhere else', async (t) => {
  const w = workspace(t, TERMINAL);
  writeFiles(w, 'tree', 3, 2 ** 20);
  w.write(
    'trickle',
    `${AWAIT} more() { head -c 1024; grep -qs 'reading [0-9]' shown; }; { head -c 128K; await_that more; cat; } <archive`,
  );
  // The build on the terminal is fed until it shows its bar. The other one starts before it, and ends after it.
  const said = await w.sh(`tar -cC tree . >archive
    { head -c 1M; script -qec 'bash trickle | cfs build - image' /dev/null </dev/null >shown; cat; } <archive |
      cfs build - other 2>&1 >/dev/null`);
  t.regex(w.text('shown'), /reading [\d.]+ .iB[^]*7 entries, no store/);
  t.regex(said, /^7 entries[^\n]*$/);
});

needs('script')('a terminal gets colours, unless NO_COLOR is set', async (t) => {
  const w = workspace(t, TERMINAL);
  await w.sh('mkdir tree; cfs build tree image');
  t.regex(await onTerminal(w, 'cfs verify image'), /\x1b\[32mok/);
  t.notRegex(await onTerminal(w, 'cfs verify image; cfs build --help', { NO_COLOR: '1' }), /\x1b\[\d+m/);
});

test('the first flag in a help lines up with the others', async (t) => {
  const help = await workspace(t).ok('cfs mount --help');
  t.deepEqual(help.match(/^ +(?=--(store|digest)=)/gm), Array(2).fill(' '.repeat(6)));
  // Only the second list of this page has a flag with a letter.
  const lists = await workspace(t).ok('cfs cat --help');
  const indents = lists.match(/^ +(?=--(store|timeout|hash|platform)=)/gm).map(({ length }) => length);
  t.deepEqual(indents, [2, 2, 6, 6]);
});

test('the page of commands is up to date', async (t) => {
  t.is(
    await workspace(t).ok(['node', `${PROJECT}/scripts/command-docs.js`], { stripFinalNewline: false }),
    readFileSync(`${PROJECT}/docs/commands.md`, 'utf8'),
  );
});

needs('man')('each man page renders, and names every option of its program', async (t) => {
  const w = workspace(t);
  for (const page of ['mkcomposefs.1', 'composefs-info.1', 'mount.composefs.8']) {
    const { stdout, stderr } = await w.run([
      'man',
      '--warnings',
      '--nh',
      '--nj',
      '-l',
      `${PROJECT}/man/${page}`,
    ]);
    const options = (await w.ok([page.slice(0, -2), '--help'])).match(/--[a-z-]+/g);
    t.deepEqual([stderr, options.filter((option) => !stdout.includes(option))], ['', []]);
  }
});

test('no command overwrites its own input, or a file that cannot be meant', async (t) => {
  const w = workspace(t);
  await w.sh(
    'mkdir tree; cfs build tree image; cfs dump image > dump; ln -s dump alias; cfs pin tree --pin pin.json; echo mine > app.manifest; sha256sum image dump pin.json app.manifest > sums',
  );
  for (const command of [
    'cfs build dump alias',
    'cfs export image ./image --format tar',
    'cfs pin dump --pin dump',
  ])
    await w.fails(command, 2, /is the input too/);
  await w.fails('cfs build tree pin.json --pin pin.json', 2, /is the input too/);
  await w.fails('cfs build image dump', 2, /the arguments look swapped/);
  await w.fails('cfs pin tree --pin dump', 2, /dump is there already, and is not a pin/);
  await w.fails('cfs pin tree --pin app.json', 2, /app.manifest is there already, and is not a manifest/);
  await w.fails('cfs digest tree --cache -', 2, /--cache needs the name of a file/);
  await w.ok('sha256sum -c sums');
});

test('a descriptor that the caller did not pass is refused, though Node has one of that number', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir tree');
  for (let fd = 3; fd < 16; fd += 2) await w.fails(`cfs build tree /dev/fd/${fd}`, 2, /bad file descriptor/);
});

needs('a mount namespace')('an image that is a mount point is written in place', async (t) => {
  const w = workspace(t);
  await w.unshared(
    'mkdir tree; touch outer image; cfs build tree plain; mount --bind outer image; cfs build tree image',
  );
  t.deepEqual([w.read('outer'), w.list()], [w.read('plain'), ['image', 'outer', 'plain', 'tree']]);
});

test("a newcomer's slips get a message that helps", async (t) => {
  const w = workspace(t);
  await w.sh(`mkdir tree layout; seq 100 > tree/f; touch layout/{oci-layout,index.json}
    cfs pin tree --use-epoch --all-root; cfs build tree image; cfs build tree wide --hash sha512`);
  for (const [command, status, pattern] of [
    ['cfs biuld', 2, /unknown command "biuld" \(did you mean build\?\)/],
    ['cfs gc', 2, /did you mean store gc\?/],
    ['cfs build tree image --stroe=s', 2, /unknown flag --stroe \(did you mean --store\?\)/],
    ['cfs digest tree -T 2024-01-01', 2, /--timestamp takes a whole number, not "2024-01-01"/],
    ['cfs export image out', 2, /out does not end in .tar, .* so --format is needed/],
    ['cfs export image out --format zip', 2, /--format cannot be "zip"; it takes tar, directory, erofs/],
    ['cfs verify tree', 2, /cannot read tree: it is a directory/],
    ['cfs check composefs.lock.json', 2, /it is a pin, not a source/],
    ['cfs check image', 0, /the pinned options were applied to the image/],
    ['cfs digest layout', 0, /write oci:PATH/],
    ['cfs digest wide', 0, /pass --hash sha512/],
    ['cfs pin tree --use-epoch', 0, /the earlier pin had --all-root, and this one has not/],
  ])
    await w.fails(command, status, pattern);
});

test('--version names the engine, the kernels and Node', async (t) => {
  const w = workspace(t, { CFS_ENGINE: 'portable' });
  t.regex(
    await w.ok('cfs --version'),
    /^composefs-toolchain \S+\nportable engine, sha256 by node:crypto.*unset CFS_ENGINE\nNode \d+\.\d+\.\d+$/,
  );
  t.like(await w.json('cfs --version'), {
    engine: 'portable',
    kernels: { sha256: 'node:crypto', sha512: 'node:crypto' },
  });
});

test('a copy that was never built says so in one line', async (t) => {
  const w = workspace(t);
  await w.sh(`cp -r '${PROJECT}'/{bin,package.json} .`);
  await w.fails('node bin/cfs.js --version', 2, /^cfs: this copy was never built[^\n]*$/);
});

test('the man page of cfs is current', async (t) => {
  const w = workspace(t);
  t.is(
    await w.ok(['node', `${PROJECT}/scripts/man-page.js`], { stripFinalNewline: false }),
    readFileSync(`${PROJECT}/man/cfs.1`, 'utf8'),
  );
});

needs('man')('the man page of cfs renders with no faults', async (t) => {
  const w = workspace(t);
  const { stdout, stderr } = await w.run(['man', '--warnings', '-l', `${PROJECT}/man/cfs.1`]);
  t.regex(stdout, /cfs store gc[^]*--exclude-xattr/);
  t.is(stderr, '');
});
