// Kills, signals, full disks and the order of system calls.
import test from 'ava';
import { checkedObjects, noise, verity, writeFiles } from '../helpers/data.js';
import { ENGINES, needs } from '../helpers/needs.js';
import { workspace } from '../helpers/workspace.js';
import { AWAIT, until } from '../helpers/until.js';

const temporaries = (w) => w.sh("find . -name '.cfs-tmp-*' -prune");

/** Delivers a signal as the program enters its nth such call, which is exact where a timer would not be. */
const signalAt = (call, nth, signal, command) =>
  `strace -f -qq -o /dev/null -e trace=${call} -e inject=${call}:signal=${signal}:when=${nth} ${command}`;

const BUILD = 'cfs build tree image --store store --threads 1';
const FETCH = 'cfs store fetch store good.cfs --from good';
const RENAMES = 'rename,renameat,renameat2';

async function prepared(t) {
  const w = workspace(t, { UV_THREADPOOL_SIZE: '1' });
  const objects = writeFiles(w, 'tree', 12);
  const digest = await w.ok('cfs build tree good.cfs --store good');
  w.write('image', 'earlier');
  return { w, objects, digest };
}

const POINTS = {
  [BUILD]: [
    ['mkdir,mkdirat', 2],
    ['sendfile', 1],
    ['sendfile', 7],
    ['fchmod', 12],
    ['syncfs', 1],
    ['renameat,renameat2', 2],
    ['renameat,renameat2', 9],
    ['syncfs', 2],
    ['fsync', 1],
  ],
  [FETCH]: [
    ['pwrite64', 1],
    ['pwrite64', 8],
    ['syncfs', 1],
    ['renameat,renameat2', 5],
    ['syncfs', 2],
  ],
};

for (const [command, points] of Object.entries(POINTS)) {
  needs(
    'the addon',
    'strace',
    'a local filesystem',
  )(`SIGKILL at any point of "${command}" leaves no wrong object, and running again finishes`, async (t) => {
    const { w, objects, digest } = await prepared(t);
    for (const [call, nth] of points) {
      await w.sh('rm -rf store; printf earlier > image');
      t.is((await w.run(signalAt(call, nth, 'KILL', command))).signal, 'SIGKILL', `${call} ${nth}`);
      if (w.exists('store')) checkedObjects(w.path('store'));
      t.is(w.text('image'), 'earlier');
      await w.ok(command);
      t.is(await temporaries(w), '', `${call} ${nth}`);
      t.deepEqual(checkedObjects(w.path('store')), objects);
      if (command === BUILD) t.is(verity(w.read('image')), digest);
    }
  });
}

needs('the addon', 'strace')(
  'SIGKILL at any point of a gc loses nothing that is used, and running again finishes',
  async (t) => {
    const { w, objects } = await prepared(t);
    writeFiles(w, 'other', 6, 300, 100);
    const gc = 'cfs store gc good good.cfs --min-age 0';
    for (const [call, nth] of [
      [RENAMES, 1],
      ['unlink,unlinkat', 1],
      [RENAMES, 4],
      ['unlink,unlinkat', 6],
    ]) {
      await w.ok('cfs build other other.cfs --store good');
      t.is((await w.run(signalAt(call, nth, 'KILL', gc))).signal, 'SIGKILL');
      await w.ok('cfs verify good.cfs --store good');
      await w.ok(gc);
      t.deepEqual(checkedObjects(w.path('good')), objects);
      t.is(await temporaries(w), '');
    }
  },
);

const NOTE_ABORT = `const { abort } = AbortController.prototype;
  AbortController.prototype.abort = function (reason) {
    abort.call(this, reason);
    require('node:fs').writeFileSync('aborted', '');
  };`;

needs('the addon', 'strace')(
  'SIGINT and SIGTERM leave no temporary file, and the earlier image',
  async (t) => {
    const { w } = await prepared(t);
    w.write('note-abort.cjs', NOTE_ABORT);
    for (const [signal, call, nth] of [
      ['INT', 'sendfile', 3],
      ['TERM', 'sendfile', 3],
      ['TERM', 'syncfs', 1],
      ['INT', 'fsync', 1],
    ]) {
      await w.sh('rm -rf store trace aborted');
      // The call is held up until the signal has been caught, and until the main thread has acted on it if that is free.
      const running = w.run(
        `strace -D -f -qq -o trace -e trace=${call},rt_sigreturn -e inject=${call}:delay_enter=600s:when=${nth} ${BUILD}`,
        { env: { NODE_OPTIONS: '--require ./note-abort.cjs' } },
      );
      await w.sh(`${AWAIT} trap 'release ${running.pid}' EXIT
        until_true '[ "$(grep -sc " ${call}(" trace)" = ${nth} ]'; kill -${signal} ${running.pid}
        await_that grep -q rt_sigreturn trace; grep -q '^${running.pid}  *${call}(' trace || await_that test -e aborted`);
      t.like(await running, { signal: `SIG${signal}`, stderr: '' });
      t.deepEqual([await temporaries(w), w.text('image')], ['', 'earlier']);
    }
  },
);

test('a signal ends a build that waits for its input', async (t) => {
  const w = workspace(t);
  w.write('tree/file', noise(2 ** 21));
  await w.sh('tar -cf archive -C tree .');
  const build = w.run('cfs build - image --store store', { stdin: 'pipe' });
  build.stdin.write(w.read('archive').subarray(0, 2 ** 20));
  await until(() => w.exists('store') && w.list('store').length > 0);
  build.kill('SIGTERM');
  t.is((await build).signal, 'SIGTERM');
  t.deepEqual([w.list('store'), w.exists('image')], [[], false]);
});

for (const { engine, env, need } of ENGINES) {
  needs(
    need,
    'strace',
    'a local filesystem',
  )(`${engine}: data is flushed before it gets its name, and the image comes last`, async (t) => {
    const w = workspace(t, env);
    writeFiles(w, 'tree', 40);
    await w.ok(
      `strace -f -qq -y -o trace -e inject=syncfs:delay_enter=200000 -e trace=sendfile,copy_file_range,write,pwrite64,syncfs,fsync,fdatasync,link,linkat,${RENAMES} cfs build tree image --store store`,
    );
    const steps = [
      [/^rename.*\/image"/, 'name the image'],
      [/^(rename|link)/, 'name objects'],
      [/syncfs.*= 0/, 'flush the store'],
      [/^fsync.*store\/\.cfs-tmp/, 'flush each object'],
      [/^fsync.*\/store(\/\w\w)?>/, "flush the store's directories"],
      [/^f(data)?sync.*\.cfs-tmp/, 'flush the image'],
      [/^fsync/, 'flush its directory'],
      [/store\/\.cfs-tmp/, 'write objects'],
      [/\.cfs-tmp/, 'write the image'],
    ];
    const seen = w
      .text('trace')
      .split('\n')
      .flatMap((line) => steps.find(([pattern]) => pattern.test(line.replace(/^\d+ +/, '')))?.[1] ?? []);
    // The image's data may go out beside the store's steps.
    t.true(
      seen.includes('write the image') &&
        seen.lastIndexOf('write the image') < seen.indexOf('flush the image'),
    );
    t.deepEqual(
      seen.filter((step) => step !== 'write the image').filter((step, index, all) => step !== all[index - 1]),
      [
        // The store is new in the image's directory.
        'flush its directory',
        'write objects',
        'flush the store',
        ...(engine === 'native'
          ? ['name objects', 'flush the store']
          : ['flush each object', 'name objects', "flush the store's directories"]),
        'flush the image',
        'name the image',
        'flush its directory',
      ],
    );
  });

  needs(need, 'a mount namespace')(
    `${engine}: a full disk names the path, and leaves the earlier image`,
    async (t) => {
      const w = workspace(t, env);
      w.write('tree/large', noise(300_000));
      const output =
        await w.unshared(`mkdir mnt; mount -t tmpfs -o size=200k none mnt; printf earlier > mnt/image
      try() { "$@" 2>&1 || echo "status $?"; }
      try cfs build tree mnt/image --store mnt/store
      tar -cf archive -C tree .; try cfs build archive mnt/image --store mnt/store
      cfs build tree good.cfs --store good >/dev/null 2>&1; try cfs store fetch mnt/store good.cfs --from good
      for format in tar erofs directory; do try cfs export good.cfs mnt/out --store good --format $format; done
      head -c 190k /dev/zero > mnt/filler; try mkcomposefs tree mnt/image
      find mnt | sort; cat mnt/image`);
      t.deepEqual(
        output
          .replaceAll(': no space left on device\nstatus', ' ->')
          .replace(/\w\w\/\w{62}/, 'OBJECT')
          .split('\n'),
        [
          'cfs: cannot store tree/large in mnt/store -> 2',
          'cfs: cannot store ./large in mnt/store -> 2',
          'cfs: cannot store OBJECT in mnt/store -> 2',
          'cfs: cannot write mnt/out -> 2',
          'cfs: cannot write mnt/out -> 2',
          'cfs: cannot write mnt/out/large -> 2',
          'mkcomposefs: cannot write mnt/image -> 1',
          'mnt',
          'mnt/filler',
          'mnt/image',
          'mnt/store',
          'earlier',
        ],
      );
    },
  );

  needs(need, 'a mount namespace')(
    `${engine}: a read-only store will do if it has everything, and is named if not`,
    async (t) => {
      const w = workspace(t, env);
      writeFiles(w, 'tree', 2);
      const output =
        await w.unshared(`cfs build tree image --store store >/dev/null 2>&1; mount --bind -o ro store store
      cfs build tree image --store store 2>&1 >/dev/null; seq 100 > tree/new; cfs build tree image --store store 2>&1 || echo $?`);
      t.regex(
        output,
        /0 objects added, 2 reused.*\ncfs: cannot store tree\/new in store: read-only file system\n2$/,
      );
    },
  );
}

test("a user who is not root builds, verifies and collects, and is told of another's store", async (t) => {
  const w = workspace(t);
  const objects = writeFiles(w, 'tree', 3);
  const user = w.unprivileged();
  await w.sh(
    'cfs build tree image --store store; cfs verify image --store store; cfs store gc store image; cfs pin tree; cfs check',
    user,
  );
  t.deepEqual(checkedObjects(w.path('store')), objects);
  await w.sh('mkdir -m 555 closed');
  await w.fails(
    'cfs build tree image --store closed',
    2,
    /cannot store tree\/\S+ in closed: permission denied/,
    user,
  );
  await w.fails('cfs build tree closed/image', 2, /cannot write closed\/image: permission denied/, user);
});
