// Advice must work as typed, and do no harm.
import test from 'ava';
import { shellWord } from '../../../dist/base/escape.js';
import { check, diff, digest, pin, Tree, updatePin } from '../../../dist/index.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

async function warningsOf(work) {
  const warnings = [];
  await work({ onWarning: (message) => warnings.push(message) });
  return warnings.join('\n');
}

/** The warnings that these options give for a tree of files with special rights. */
function given(options) {
  const tree = new Tree()
    .addFile('chage', '', { mode: 0o2755, gid: 42 })
    .addFile('ping', '', { xattrs: { 'security.capability': 'c', 'security.selinux': 's' } })
    .addFile('shadow', '', { mode: 0o640, xattrs: { 'system.posix_acl_access': 'a' } })
    .addFile('su', '', { mode: 0o4755 });
  return warningsOf((run) => digest(tree, { ...run, ...options }));
}

test('a new owner for a setuid or setgid file gives a warning', async (t) => {
  t.regex(await given({ allRoot: true }), /^[^\n]*setgid file \/chage, so it will run with gid 0, not 42$/);
  t.regex(await given({ uidOffset: 5 }), /^[^\n]*setuid file \/su, so it will run with uid 5, not 0$/);
});

test('dropping capabilities or ACLs gives a warning', async (t) => {
  t.regex(
    await given({ userXattrs: true }),
    /^--user-xattrs drops the capabilities of \/ping.*\n--user-xattrs drops the ACLs of \/shadow/,
  );
  t.regex(
    await given({ excludeXattrs: ['security.*'] }),
    /^--exclude-xattr drops the capabilities of \/ping[^\n]*$/,
  );
});

test('normalizing modes warns of a lost setgid bit, and of a file that all can now read', async (t) => {
  t.regex(
    await given({ normalizeModes: true }),
    /setgid bit of \/chage and 1 more path\n.*every user read \/shadow$/,
  );
});

test('options that change no rights give no warning', async (t) => {
  t.is(await given({ excludeXattrs: ['security.selinux', 'security'], forceUid: 0 }), '');
});

test('each exclusion that matches nothing gives a warning', async (t) => {
  t.regex(
    await given({ excludePaths: ['su', 'none'], excludeRegexes: ['^su', 'x y'] }),
    /^--exclude-path=none matches nothing.*\n--exclude-regex='x y' matches nothing[^\n]*$/,
  );
});

for (const { engine, env, need } of ENGINES) {
  needs(
    need,
    'root',
    'setcap',
    'setfattr',
  )(`${engine}: the advice for labels keeps a capability`, async (t) => {
    const w = workspace(t, env);
    await w.sh(
      'mkdir tree; echo >tree/tool; setcap cap_net_raw+ep tree/tool; setfattr -n security.selinux -v x tree/tool; tar --xattrs --xattrs-include="*" -cf tar -C tree .',
    );
    const [advice] = /--exclude-xattr\S+/.exec((await w.run('cfs pin tree --use-epoch --all-root')).stderr);
    await w.ok(`cfs pin --update ${advice}`);
    t.regex(w.text('composefs.lock.manifest'), /- security.capability=\S+\n$/);
    for (const words of ['tree --skip-xattrs', 'tree --user-xattrs', 'tar --skip-xattrs'])
      await w.fails(`cfs digest ${words}`, 0, /drops the capabilities of \/tool/);
    t.like(await w.run('mkcomposefs --skip-xattrs tree image'), { stderr: '', exitCode: 0 });
  });
}

needs('git')('a pinned checkout survives its commit, and another umask', async (t) => {
  const w = workspace(t);
  await w.sh('git init -q one; cd one; mkdir bin empty; echo a >bin/run; echo b >data; chmod +x bin/run');
  const { stderr } = await w.run('cfs pin . --use-epoch --all-root', { cwd: w.path('one') });
  t.regex(stderr, /depends on \/.git, .*--exclude-path=\/.git leaves.*\n.*fresh checkout lacks \/empty; /);
  t.notRegex(stderr, /matches nothing/);
  await w.sh(`cd one; rmdir empty; cfs pin --update --exclude-path=/.git; git add .; git -c user.name=a -c user.email=a@b commit -qm a
    cfs check; umask 077; git clone -q . ../two`);
  const inClone = (command) => w.run(command, { cwd: w.path('two') });
  t.regex((await inClone('cfs check')).stdout, /mode +4 paths +\(goes away with --normalize-modes\)/);
  const { stdout: pinned } = await inClone('cfs pin --update --normalize-modes');
  t.is(pinned, JSON.parse(w.text('one/composefs.lock.json')).digest);
});

needs('a mount namespace')('--one-file-system keeps a mount point, and nothing in it', async (t) => {
  const output = await workspace(t)
    .unshared(`mkdir -p tree/d/mnt; touch tree/f; mount -t tmpfs none tree/d/mnt; touch tree/d/mnt/inner
    cfs dump tree --one-file-system | cut -d' ' -f1 | xargs; cd tree; find . -xdev | sort | sed 's/^.$/\\//; s/^\\.//' | xargs`);
  t.deepEqual(output.split('\n'), Array(2).fill('/ /d /d/mnt /f'));
});

test('a pin with the later options has format 2, and checks again', async (t) => {
  const w = workspace(t);
  w.write('tree/f', 'data');
  const options = {
    pin: w.path('pin.json'),
    excludeXattrs: ['user.*'],
    normalizeModes: true,
    oneFileSystem: true,
    allowMissingEnd: true,
    symlinkedParents: 'follow',
  };
  await pin(w.path('tree'), options);
  t.like(JSON.parse(w.text('pin.json')), {
    pinVersion: 2,
    options: { excludeXattrs: ['user.*'], symlinkedParents: 'follow' },
  });
  t.like(await updatePin({ pin: options.pin, sourceDateEpoch: 1 }), { changed: false });
  w.write('tree/f', 'other');
  const { accept } = await check({ pin: options.pin });
  const before = JSON.parse(w.text('pin.json')).options;
  await w.ok(['sh', '-c', accept], { cwd: process.cwd() });
  t.deepEqual(JSON.parse(w.text('pin.json')).options, before);
  t.true((await check({ pin: options.pin })).ok);
  await pin(w.path('tree'), { pin: options.pin, excludeXattrs: [], normalizeModes: false });
  t.is(JSON.parse(w.text('pin.json')).pinVersion, 1);
});

test('a stored pin of format 2 still checks', async (t) => {
  t.true((await check({ pin: `${PROJECT}/fixtures/formats/pin-2.json` })).ok);
});

test('a word of any characters is plain text, and a shell reads it back', async (t) => {
  const words = ['z\r\x1b]0;T\x07q', "it's %s \\n", 'a\n\nb', "\n'", '\u202e\x9b', 'é $x `y`', ''];
  for (const [shell, some] of [
    ['sh', words],
    ['bash', [...words, 'end\n']],
  ]) {
    const line = `printf '%s|' ${some.map(shellWord).join(' ')}`;
    t.regex(line, /^[ -~é]+$/);
    t.is(await workspace(t).ok([shell, '-c', line]), `${some.join('|')}|`);
  }
});

test('diff suggests the narrowest option first, and each works', async (t) => {
  const tree = (metadata) => new Tree().addFile('same', '', { gid: 42 }).addFile('f', '', metadata);
  for (const [a, b, advice, options] of [
    [
      { xattrs: { 'security.selinux': 'a' } },
      {},
      ['--exclude-xattr=security.selinux'],
      { excludeXattrs: ['security.selinux'] },
    ],
    [{ xattrs: { 'user.*': 'a' } }, {}, ["--exclude-xattr='user.\\x2a'"], { excludeXattrs: ['user.\\x2a'] }],
    [{ uid: 1 }, { uid: 2 }, []],
    [{ uid: 1 }, {}, ['--force-uid=0'], { forceUid: 0 }],
    [{ mtime: 5 }, { mtime: 9 }, ['--clamp-mtime=5', '--timestamp=5', '--use-epoch'], { clampMtime: 5 }],
    [{ mode: 0o664 }, { mode: 0o644 }, ['--normalize-modes'], { normalizeModes: true }],
    [{ mode: 0o4755 }, { mode: 0o755 }, []],
    [{ mode: 0o755 }, { mode: 0o644 }, []],
  ]) {
    t.deepEqual((await diff(tree(a), tree(b))).causes[0].options, advice);
    if (options) t.true((await diff(tree(a), tree(b), options)).same);
  }
});

const withFiles = (files, root = {}) =>
  Object.entries(files).reduce(
    (tree, [name, metadata]) => tree.addFile(name, '', metadata),
    new Tree().setMetadata('/', root),
  );
const labelled = (label) => ({ xattrs: { 'security.selinux': label } });
const [BUILDER, OTHER] = [
  { uid: 1000, gid: 1000 },
  { uid: 1001, gid: 1001 },
];

for (const [title, a, b, advice] of [
  [
    'one file that lost its group',
    withFiles({ f: { gid: 101 }, shadow: { gid: 42 } }),
    withFiles({ f: {}, shadow: { gid: 42 } }),
    [],
  ],
  [
    'a mode beside a private file',
    withFiles({ f: { mode: 0o664 }, key: { mode: 0o600 } }),
    withFiles({ f: {}, key: { mode: 0o600 } }),
    [],
  ],
  [
    'a mode beside a setuid file',
    withFiles({ f: { mode: 0o664 }, su: { mode: 0o4755 } }),
    withFiles({ f: {}, su: { mode: 0o4755 } }),
    [],
  ],
  [
    'a mode beside a read-only file',
    withFiles({ f: { mode: 0o664 }, r: { mode: 0o444 } }),
    withFiles({ f: {}, r: { mode: 0o444 } }),
    ['--normalize-modes'],
  ],
  [
    'one label among others',
    withFiles({ f: labelled('a'), g: labelled('c') }),
    withFiles({ f: labelled('b'), g: labelled('c') }),
    [],
  ],
  [
    'a lost capability',
    withFiles({ ping: { xattrs: { 'security.capability': 'c' } } }),
    withFiles({ ping: {} }),
    [],
  ],
  [
    'one device among others',
    new Tree()
      .addDevice('null', { type: 'character-device', major: 1, minor: 3 })
      .addDevice('zero', { type: 'character-device', major: 1, minor: 5 }),
    new Tree().addDevice('null', { type: 'character-device', major: 1, minor: 3 }),
    [],
  ],
  [
    'another builder',
    withFiles({ f: BUILDER }, BUILDER),
    withFiles({ f: OTHER }, OTHER),
    [
      '--uid-offset=-1 --gid-offset=-1 on the second source alone',
      '--force-uid=1000 --force-gid=1000',
      '--all-root',
    ],
  ],
  [
    'another builder of a setuid file',
    withFiles({ f: { ...BUILDER, mode: 0o4755 } }, BUILDER),
    withFiles({ f: { ...OTHER, mode: 0o4755 } }, OTHER),
    ['--uid-offset=-1 --gid-offset=-1 on the second source alone', '--force-uid=1000 --force-gid=1000'],
  ],
])
  test(`the advice for ${title} harms no other path`, async (t) => {
    t.deepEqual(
      (await diff(a, b)).causes.map(({ options }) => options),
      [advice],
    );
  });

test('an added directory is one entry', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir -p a b/new/sub; touch b/new/{1..30} b/newer');
  t.regex(
    (await w.run('cfs diff a b --use-epoch')).stdout,
    /\n\n\+ \/new \(directory, with 31 entries\)\n +mode .*\n\+ \/newer \(file\)\n +mode .*$/,
  );
});
