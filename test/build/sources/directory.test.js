import { appendFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { build } from '../../../dist/index.js';
import { checkedObjects, noise, objectOf, writeFiles } from '../../helpers/data.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { AWAIT } from '../../helpers/until.js';
import { EXPECTED, unpackVector } from '../../helpers/vectors.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

for (const { engine, env, need } of ENGINES) {
  for (const [name, digests] of Object.entries(EXPECTED.trees)) {
    needs(need, 'root')(`${engine}: ${name} has the C tool's digests`, async (t) => {
      const w = workspace(t, env);
      await w.sh(unpackVector(name, 'tree'));
      for (const [flags, expected] of Object.entries(digests))
        t.is(await w.ok(`mkcomposefs --print-digest-only tree ${flags}`.trim()), expected, flags);
    });
  }

  needs(
    need,
    'root',
    'setfattr',
  )(`${engine}: a symlink's own xattrs are read, and no symlink is followed below the root`, async (t) => {
    const w = workspace(t, env);
    await w.sh(`mkdir tree outside; touch outside/secret; setfattr -n user.outside -v 1 outside; ln -s ../outside tree/link; mkfifo tree/fifo
      setfattr -h -n trusted.link -v 0x00ff tree/link; ln -s tree way-in`);
    const lines = (await w.ok('cfs dump way-in --use-epoch')).split('\n');
    t.deepEqual(lines.slice(1), [
      '/fifo 0 10644 1 0 0 0 0.0 - - -',
      '/link 10 120777 1 0 0 0 0.0 ../outside - - trusted.link=\\x00\\xff',
    ]);
  });

  needs(need)(`${engine}: times keep their nanoseconds, also before 1970`, async (t) => {
    const w = workspace(t, env);
    await w.sh('mkdir tree; touch -d @1700000000.123456789 tree/a; touch -d @-1.25 tree/b');
    t.deepEqual(
      (await w.ok('cfs dump tree'))
        .split('\n')
        .slice(1)
        .map((line) => line.split(' ')[7]),
      ['1700000000.123456789', '-2.750000000'],
    );
  });

  needs(need)(`${engine}: paths longer than PATH_MAX are built, stored and exported`, async (t) => {
    const w = workspace(t, env);
    const name = 'n'.repeat(200);
    w.write('data', noise(9000));
    await w.sh(
      `mkdir tree; cd tree; for i in {1..45}; do mkdir ${name}; cd ${name}; done; cat ${w.path('data')} > file; ln file link`,
    );
    const digest = await w.ok('cfs build tree image --store store --hardlinks');
    t.deepEqual(checkedObjects(w.path('store')), [objectOf(noise(9000))]);
    await w.ok('cfs export image out --store store --format directory');
    t.is(
      await w.sh('tar --format=pax -cC out . | cfs digest - --hardlinks --skip-xattrs'),
      await w.ok('cfs digest tree --hardlinks --skip-xattrs'),
    );
    t.is(await w.ok('cfs digest out --hardlinks'), digest);
  });

  needs(need)(`${engine}: an unreadable file or directory is named, unless it is excluded`, async (t) => {
    const w = workspace(t, env);
    writeFiles(w, 'tree', 2);
    const user = w.unprivileged();
    await w.sh('chmod 0 tree/d0/f0');
    await w.fails('cfs digest tree', 2, /cannot read tree\/d0\/f0: permission denied/, user);
    await w.sh('chmod 0 tree/d1');
    await w.fails('cfs digest tree --exclude-path d0/f0', 2, /cannot read tree\/d1: permission denied/, user);
    await w.ok('cfs digest tree --exclude-path d0/f0 --exclude-regex ^d1$', user);
  });

  needs(need)(`${engine}: a low limit on open files will do`, async (t) => {
    const w = workspace(t, env);
    const objects = writeFiles(w, 'tree', 300, 100);
    await w.sh(
      'ulimit -n 64; cfs build tree image --store store --threads 64; cfs verify image --store store --threads 64',
    );
    t.deepEqual(checkedObjects(w.path('store')), objects);
  });
}

needs('strace', 'the addon')('a file with several names is read once', async (t) => {
  const w = workspace(t);
  w.write('tree/name-1', noise(5000));
  await w.sh(
    'ln tree/name-1 tree/name-2; ln tree/name-1 tree/name-3; strace -f -qq -e trace=openat -o trace cfs digest tree',
  );
  t.is(w.text('trace').match(/"name-\d"/g).length, 1);
});

needs(
  'strace',
  'the addon',
  'root',
)('a kernel without openat2 gives the same digest', async (t) => {
  const w = workspace(t);
  await w.sh(unpackVector('tree-0', 'tree'));
  t.is(
    await w.ok(
      'strace -f -qq -e trace=openat2 -e inject=openat2:error=ENOSYS -o trace mkcomposefs --print-digest-only tree',
    ),
    EXPECTED.trees['tree-0'][''],
  );
  t.regex(w.text('trace'), /INJECTED/);
});

needs(
  'setfattr',
  'fs-xattr',
  'the addon',
)('an xattr name that is not UTF-8 is kept, or refused by the portable engine', async (t) => {
  const w = workspace(t);
  await w.sh(String.raw`mkdir tree; touch tree/f; setfattr -n $'user.\xff' -v v tree/f`);
  t.regex(await w.ok('cfs dump tree'), / user\.\\xff=v/);
  await w.fails('cfs dump tree', 2, /tree\/f: it has an xattr whose name is not UTF-8/, {
    env: { CFS_ENGINE: 'portable' },
  });
});

test('with no way to read xattrs, a directory build fails and says how to mend it', async (t) => {
  const w = workspace(t, { CFS_ENGINE: 'portable' });
  await w.sh(
    `mkdir -p tree bare/dist; cd '${PROJECT}'; cp -r bin package.json "$OLDPWD/bare"; cp -r dist/bin "$OLDPWD/bare/dist"`,
  );
  const [command, env] = [[process.execPath, 'bare/bin/cfs.js', 'digest', 'tree'], { PATH: w.path('none') }];
  await w.fails(command, 2, /needs getfattr, from the package attr, or the addon/, { env });
  await w.ok([...command, '--skip-xattrs'], { env });
});

const CHANGES = {
  'is edited': (file) => writeFileSync(file, noise(5000, 'other')),
  grows: (file) => appendFileSync(file, 'more'),
  shrinks: (file) => writeFileSync(file, 'less'),
  vanishes: (file) => rmSync(file),
  'becomes a symlink': (file) => {
    renameSync(file, `${file}.moved`);
    symlinkSync('file.moved', file);
  },
};

for (const [title, change] of Object.entries(CHANGES)) {
  // After the scan a large file is yet to be hashed, and after the hashing any file is yet to be copied.
  for (const after of ['scan', 'hash']) {
    if (after === 'scan' && title === 'is edited') continue;
    test(`a file that ${title} after the ${after} is named, and no object is wrong`, async (t) => {
      const w = workspace(t);
      const file = w.write('tree/file', noise(after === 'scan' ? 600_000 : 5000));
      w.write('image', 'earlier');
      const onProgress = ({ phase }) => phase === after && change(file);
      await t.throwsAsync(build(w.path('tree'), w.path('image'), { store: w.path('store'), onProgress }), {
        code: 'SOURCE_CHANGED',
        message: /tree\/file changed/,
      });
      t.deepEqual(w.exists('store') ? w.list('store') : [], []);
      t.is(w.text('image'), 'earlier');
    });
  }
}

for (const { engine, env, need } of ENGINES) {
  needs(need, 'strace')(`${engine}: a small file that changes while it is read is named`, async (t) => {
    const w = workspace(t, env);
    const file = w.write('tree/file', noise(5000));
    w.write('other', noise(5000, 'other'));
    const script = `${AWAIT} strace -D -f -qq -o trace -P ${file} -e trace=pread64 -e inject=pread64:delay_enter=600s cfs digest tree &
    await_that grep -qs pread64 trace; cat other >tree/file; release $!; wait $!`;
    await w.fails(['bash', '-c', script], 2, /tree\/file changed/);
  });
}

test('a directory that becomes a symlink after the scan is not followed', async (t) => {
  const w = workspace(t);
  w.write('tree/dir/file', noise(600_000));
  let levels = 0;
  const onProgress = ({ phase }) => {
    if (phase !== 'scan' || ++levels < 2) return;
    renameSync(w.path('tree/dir'), w.path('elsewhere'));
    symlinkSync('../elsewhere', w.path('tree/dir'));
  };
  await t.throwsAsync(build(w.path('tree'), w.path('image'), { onProgress }), { code: 'SOURCE_CHANGED' });
});

test('an image and a store inside the source get a warning, and can be excluded', async (t) => {
  const w = workspace(t);
  const objects = writeFiles(w, 'tree', 3);
  const clean = await w.ok('cfs digest tree --use-epoch');
  const command = 'cfs build tree tree/image --store tree/store --use-epoch';
  const first = await w.run(command);
  t.like(first, { exitCode: 0, stdout: clean });
  t.regex(first.stderr, /the image lies inside the source[^]*the store lies inside the source/);
  const excluded = await w.run(`${command} --exclude-path image --exclude-path store`);
  t.like(excluded, { exitCode: 0, stdout: clean });
  t.notRegex(excluded.stderr, /warning/);
  t.deepEqual(checkedObjects(w.path('tree/store')), objects);
  await w.ok(command);
  await w.ok('cfs verify tree/image --store tree/store');
});
