import test from 'ava';
import { build, diff, Tree, verify } from '../../../dist/index.js';
import { workspace } from '../../helpers/workspace.js';

function treeWith(...files) {
  const tree = new Tree().addDirectory('/opt').addDirectory('/opt/app').addDirectory('/opt/app/lib');
  for (const file of files) tree.addFile(file, '');
  return tree;
}

for (const [pattern, path, isAllowed] of [
  ['/opt/app', '/opt/app/lib/x', true],
  ['opt/app/', '/opt/app/x', true],
  ['/opt/app', '/opt/apple', false],
  ['/opt/*.conf', '/opt/a.conf', true],
  ['/opt/*.conf', '/opt/a.conf.sh', false],
  ['/opt/*.conf', '/opt/a-conf', false],
  ['/opt/*.conf', '/opt/app/a.conf', false],
  ['/opt/*.conf', '/opt/a.conf\nb', false],
  ['/opt/**/*.so', '/opt/app/lib/a.so', true],
  ['/opt/**/*.so', '/a.so', false],
  ['/opt/[a]', '/opt/a', false],
  ['/opt/é*', '/opt/école', true],
  ['/', '/x', true],
]) {
  test(`${pattern} ${isAllowed ? 'allows' : 'does not allow'} ${JSON.stringify(path)}`, async (t) => {
    t.is((await diff(treeWith(), treeWith(path), { allowPaths: [pattern] })).policy.ok, isAllowed);
  });
}

test('the directory of an allowed change may get another mtime, and nothing else', async (t) => {
  const outside = async (path, metadata) => {
    const after = treeWith('/opt/x').setMetadata(path, metadata);
    return (await diff(treeWith(), after, { allowPaths: ['/opt/x'] })).policy.outside;
  };
  t.deepEqual(await outside('/opt', { mtime: 5 }), []);
  t.deepEqual(await outside('/opt', { mtime: 5, uid: 5 }), ['/opt']);
  t.deepEqual(await outside('/opt/app', { mtime: 5 }), ['/opt/app']);
});

test('a hardlink from an allowed path to another is a change of the other', async (t) => {
  const after = treeWith('/su').addHardlink('/opt/su', '/su');
  t.deepEqual((await diff(treeWith('/su'), after, { allowPaths: ['/opt'] })).policy.outside, ['/su']);
});

async function movedPin(t) {
  const w = workspace(t);
  await w.sh(`mkdir -p tree/opt; cfs pin tree --use-epoch; echo new >tree/opt/x; chmod 755 tree/opt/x`);
  return w;
}

test('an allowed change passes, and is said to move the digest', async (t) => {
  const w = await movedPin(t);
  const digest = await w.ok('cfs digest tree --use-epoch');
  for (const command of ['check', 'diff composefs.lock.json tree'])
    t.regex(await w.ok(`cfs ${command} --allow-path /opt --deny all`), new RegExp(`has moved to ${digest}`));
  t.like(await w.json('cfs check --allow-path /etc'), {
    exitCode: 1,
    diff: { policy: { outside: ['/opt/x'] } },
  });
});

test('a denied gain fails in an allowed path, even if its field is ignored', async (t) => {
  const w = await movedPin(t);
  await w.sh('cfs pin --update; chmod u+s tree/opt/x; cfs check --allow-path /opt --deny setgid,devices');
  for (const command of ['check', 'diff composefs.lock.json tree --ignore mode']) {
    const { exitCode, stdout } = await w.run(`cfs ${command} --allow-path /opt --deny capabilities,setuid`);
    t.is(exitCode, 1);
    t.regex(stdout, /--deny setuid fails for \/opt\/x/);
  }
  await w.fails('cfs check --deny suid', 2, /--deny takes setuid, setgid, .* not "suid"/);
});

test('no policy excuses a manifest that was edited', async (t) => {
  const w = await movedPin(t);
  await w.sh('cfs dump tree --use-epoch >composefs.lock.manifest');
  t.like(await w.json('cfs check --allow-path /'), { exitCode: 1, manifest: 'edited' });
});

test('no policy loosens build, verify or mount', async (t) => {
  const w = await movedPin(t);

  const options = { pin: w.path('composefs.lock.json'), allowPaths: ['/'], store: w.path('store') };
  await w.sh('cfs build tree image --use-epoch --store store; mkdir place');
  await t.throwsAsync(build(w.path('tree'), w.path('other'), options), { code: 'WRONG_DIGEST' });
  t.false((await verify(w.path('image'), options)).ok);
  for (const command of ['build tree other', 'verify image', 'mount image place'])
    await w.fails(`cfs ${command} --pin composefs.lock.json --allow-path /`, 2, /--allow-path/);
});
