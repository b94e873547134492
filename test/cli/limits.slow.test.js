// Past a limit the refusal is clear, and below it nothing overflows. Caps on memory and time turn a runaway into a failure.
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { tarHeaders } from '../../dist/formats/tar/writer.js';
import { needs } from '../helpers/needs.js';
import { ROOT_LINE } from '../helpers/vectors.js';
import { PROJECT, workspace } from '../helpers/workspace.js';

const EMPTY_FILE = {
  mode: 0o100644,
  uid: 0,
  gid: 0,
  size: 0,
  mtime: { seconds: 0n, nanoseconds: 0 },
  xattrs: [],
};
const capped = (script) => ['bash', '-c', `ulimit -d 2000000 -t 100; ${script}`];
const entry = (path) => Buffer.concat([...tarHeaders(path, EMPTY_FILE), Buffer.alloc(1024)]);

test('an endless line', async (t) => {
  await workspace(t).fails(
    capped('yes | tr -d "\\n" | mkcomposefs --from-file - image'),
    1,
    /line 1: it is longer than the limit of 8 MiB/,
  );
});

test('endless entries', async (t) => {
  const endless = `(echo '${ROOT_LINE}'; seq -f '/%.0f 0 10644 1 0 0 0 0.0 - - -' 1 inf) | mkcomposefs --from-file - image`;
  await workspace(t).fails(
    capped(endless),
    1,
    /line 5000002: there are more than the limit of 5,000,000 entries/,
  );
});

test('a tree at the limit of depth goes through every command, and a deeper one is refused', async (t) => {
  const w = workspace(t);
  w.write('deepest.tar', entry(`${'d/'.repeat(4095)}f`));
  w.write('deeper.tar', entry(`${'d/'.repeat(4096)}f`));
  await w.ok(
    capped(`set -e; cfs build deepest.tar image; cfs dump image > dump; cfs diff dump image; cfs verify image --strict; cfs inspect image
    cfs ls -R image > /dev/null; cfs pin dump; cfs check; cfs export image out --format directory; cfs diff out image --all-root`),
  );
  await w.fails(capped('cfs digest deeper.tar'), 2, /deeper than the limit of 4,096 levels/);
  const path = '/d'.repeat(4096);
  w.write(
    'deeper.dump',
    `${w.text('dump')}${path} 0 40755 2 0 0 0 0.0 - - -\n${path}/f 0 100644 1 0 0 0 0.0 - - -\n`,
  );
  await w.fails(capped('cfs digest deeper.dump'), 2, /line 4099, PATH: .*deeper than the limit/);
  await w.sh('rm -rf out');
});

test('a small archive cannot stand for a huge tree', async (t) => {
  const w = workspace(t);
  const archive = (paths) =>
    gzipSync(
      Buffer.concat([...paths.flatMap((path) => [...tarHeaders(path, EMPTY_FILE)]), Buffer.alloc(1024)]),
    );
  w.write('wide', archive(Array.from({ length: 50 }, (_, index) => `${index}/${'d/'.repeat(4000)}f`)));
  await w.fails(capped('cfs digest wide'), 2, /the directories that have no entry pass the limit/);
  w.write('long', archive([`${`${'d'.repeat(255)}/`.repeat(4000)}f`]));
  await w.fails(
    capped('cfs digest long 2>&1 | tail -c 200 >&2; exit $PIPESTATUS'),
    2,
    /the paths together are longer than the limit/,
  );
});

test('a huge pax header', async (t) => {
  const w = workspace(t);
  w.write('archive', gzipSync(entry('n'.repeat(17 << 20))));
  await w.fails(capped('cfs digest archive'), 2, /an extended header has \d+ bytes, and the limit is 16 MiB/);
});

test('huge JSON, and deeply nested JSON', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir layout; truncate -s 50G layout/index.json');
  await w.fails(capped('cfs digest oci:layout'), 2, /index.json: it is larger than the limit of 4 MiB/);
  await w.fails(capped('cfs check --pin /dev/zero'), 2, /larger than the limit of 4 MiB/);
  w.write('nested', `{"pinVersion":1,"digest":${'['.repeat(500_000)}${']'.repeat(500_000)}}`);
  await w.fails(capped('cfs check --pin nested'), 2, /digest is not valid/);
});

test('a huge file that is no image is not read', async (t) => {
  const w = workspace(t);
  await w.sh(`echo '${ROOT_LINE}' | cfs build - image --verity off; truncate -s 50G image other`);
  await w.fails(capped('cfs inspect other'), 2, /not a composefs image/);
  await w.fails(capped('cfs inspect image'), 2, /larger than the limit of 2 GiB/);
});

needs('the addon')('memory does not grow with the size of a file', async (t) => {
  const w = workspace(t);
  await w.sh(
    'mkdir tree; truncate -s 3G tree/large; ulimit -d 1000000; cfs digest tree --skip-xattrs > a; tar --format=pax -cC tree . | cfs digest - > b',
  );
  t.is(w.text('a'), w.text('b'));
});

needs('zstd', 'python3')('a small compressed input cannot stand for endless metadata', async (t) => {
  const w = workspace(t);
  w.write('one.tar', entry('f'));
  w.write(
    'make.py',
    `import sys, tarfile
value = 'a' * 30000
if sys.argv[1] == 'dump':
    print('${ROOT_LINE.trim()}')
    for i in range(12000): print(f'/f{i} 0 100644 1 0 0 0 0.0 - - - user.a={i}{value}')
else:
    for i in range(12000):
        info = tarfile.TarInfo(str(i)); info.pax_headers = {'SCHILY.xattr.user.a': f'{i}{value}'}
        sys.stdout.buffer.write(info.tobuf(tarfile.PAX_FORMAT))`,
  );
  for (const make of ['python3 make.py dump', 'python3 make.py tar', 'cat one.tar /dev/zero'])
    await w.fails(
      ['bash', '-c', `${make} 2>/dev/null | zstd -1 | (ulimit -v 3000000; timeout 100 cfs digest -)`],
      2,
      /more metadata than the limit of 256 MiB|needs more memory than/,
    );
  await w.fails(
    ['bash', '-c', 'python3 make.py dump 2>/dev/null | NODE_OPTIONS=--max-old-space-size=200 cfs digest -'],
    2,
    /more memory than Node's heap limit.*--max-old-space-size=/,
  );
});

needs('b3sum')('pin, check and --cache work wherever digest does', async (t) => {
  const w = workspace(t);
  w.write('tree/f', 'x'.repeat(100));
  await w.sh(
    'ulimit -v 3000000; cfs pin tree; cfs check; cfs build tree image --cache cache; cfs digest tree --cache cache',
  );
  t.is(JSON.parse(w.text('composefs.lock.json')).image.blake3, await w.ok('b3sum --no-names image'));
});

test('long work lets a signal in at every stage', async (t) => {
  const w = workspace(t);
  const lines = Array.from(
    { length: 150_000 },
    (_, index) => `/${(index * 7919) % 150_001} 99 100644 1 0 0 0 0.0 p/${index >> 1} - -\n`,
  );
  w.write('dump', ROOT_LINE + lines.join(''));
  await w.ok('cfs build dump image');
  // A stand-in clock makes every step look long, so the count of turns does not depend on this machine's speed.
  w.write(
    'turns.mjs',
    `import * as cfs from '${PROJECT}/dist/index.js';
    let [now, turns] = [Date.now(), 0];
    Date.now = () => (now += 1000);
    const immediate = setImmediate;
    globalThis.setImmediate = (work) => (turns++, immediate(work));
    for (const call of [() => cfs.digest('dump'), () => cfs.verify('image'), () => cfs.inspect('image'), () => cfs.diff('image', 'image'), () => cfs.list('image'), () => cfs.storeStats('.', { images: ['image'] }), () => cfs.verifyStore('.', { images: ['image'] })]) {
      turns = 0;
      await call();
      console.log(turns);
    }`,
  );
  for (const turns of (await w.ok('node turns.mjs')).split('\n')) t.true(turns > 100, turns);
});
