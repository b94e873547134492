// `cfs lint` foresees from one build what will differ in the next.
import { generateKeyPairSync } from 'node:crypto';
import test from 'ava';
import { lint } from '../../../dist/index.js';
import { cureIn, gzipAt, NOW, systemAt, writeTree } from '../../helpers/builds.js';
import { tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const FIXED = { useEpoch: true, allRoot: true };
const causesOf = ({ findings }) => findings.map(({ cause }) => cause).sort();
const KEY = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' });

test("its cure gives another day's build the same digest, and leaves nothing to find", async (t) => {
  const w = workspace(t);
  writeTree(w, 'today', systemAt(NOW));
  writeTree(w, 'before', systemAt(NOW - 500_000), NOW - 500_000);
  await w.sh('tar -C today -cf today.tar .');
  const causes = [
    'gzip-time',
    'ldconfig',
    'log',
    'machine-id',
    'mtime',
    'pyc-time',
    'shadow-day',
    'ssh-host-key',
  ];
  for (const source of ['today', 'before', 'today.tar'])
    t.deepEqual(causesOf(await lint(w.path(source), { allRoot: true })), causes, source);
  const { stdout, exitCode } = await w.run('cfs lint today');
  t.is(exitCode, 1);
  const flags = cureIn(stdout);
  t.is(await w.sh(`cfs digest today ${flags}`), await w.sh(`cfs digest before ${flags}`));
  t.is(await w.sh(`cfs lint today ${flags}; cat today.tar | cfs lint - ${flags}`), '');
  t.is(await w.sh(`cfs lint today ${flags.replace('--use-epoch', `--timestamp=${NOW}`)}`), '');
});

test('files that came with a package are not reported', async (t) => {
  const w = workspace(t);
  writeTree(w, 'tree', { 'old.gz': gzipAt(NOW - 9e6), notes: 'in /tmp/tmp.Ab3dEf9hIj/src\n' }, NOW - 9e6);
  writeTree(w, 'tree', { changelog: `${new Date().toISOString().slice(0, 10)} a release\n` });
  t.like(await lint(w.path('tree'), FIXED), { ok: true });
  writeTree(w, 'tree', { notes: `in /tmp/tmp.Ab3dEf9hIj/src\nat ${new Date().toISOString()}\n` });
  t.deepEqual(causesOf(await lint(w.path('tree'), FIXED)), ['build-path', 'build-time']);
});

test('it names every private key, however old, and prints none', async (t) => {
  const w = workspace(t);
  writeTree(w, 'tree', { 'old.pem': KEY, mention: 'a file starts with -----BEGIN PRIVATE KEY-----\n' }, 1e9);
  writeTree(w, 'tree', {
    'account.json': JSON.stringify({ key: KEY }),
    'initrd.gz': gzipAt(0, tarOf([{ name: 'etc/key', data: KEY }])),
  });
  const { findings } = await lint(w.path('tree'), FIXED);
  t.deepEqual(
    findings.flatMap(({ files }) => files),
    [{ path: '/account.json' }, { path: '/old.pem' }, { path: '/initrd.gz', member: 'etc/key' }],
  );
  t.deepEqual(causesOf({ findings }), ['private-key', 'private-key']);
  t.false((await w.run('cfs lint tree --json')).stdout.includes(KEY.split('\n')[1]));
});

needs('a mount namespace')("a copy of the builder's host name is found, and no other name", async (t) => {
  const w = workspace(t);
  writeTree(w, '.', { own: 'runner-1\n', 'a/etc/hostname': 'runner-0\n', 'b/etc/hostname': 'runner-1\n' });
  const script =
    'mount -t tmpfs none /etc; cp own /etc/hostname; cfs lint a --use-epoch; cfs lint b --use-epoch || cfs diff a b --use-epoch || true';
  t.is((await w.unshared(script)).match(/^ {2}--empty-path=\/etc\/hostname$/gm).length, 2);
});

test("a build's empty directory in a checkout is only a warning", async (t) => {
  const w = workspace(t);
  await w.sh('mkdir -p .git out/empty');
  await w.fails('cfs lint out --use-epoch --all-root', 0, /warning: git keeps no empty directory/);
});

test('an image needs its store', async (t) => {
  const w = workspace(t);
  writeTree(w, 'tree', { 'a.gz': gzipAt(NOW) });
  await w.ok('cfs build tree image --store store');
  await w.fails('cfs lint image --use-epoch', 0, /1 file could not be looked into; name a store/);
  t.deepEqual(causesOf(await w.json('cfs lint image --use-epoch --store store')), ['gzip-time']);
});

test('pin warns with the summary, unless it is told not to look', async (t) => {
  const w = workspace(t);
  writeTree(w, 'tree', systemAt(NOW));
  await w.fails(
    'cfs pin tree --use-epoch',
    0,
    /2 gzip files with the time.*add --normalize=gzip,pyc,.*"cfs lint"/,
  );
  t.notRegex((await w.run('cfs pin tree --use-epoch --no-lint')).stderr, /cfs lint/);
});
