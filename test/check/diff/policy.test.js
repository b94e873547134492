import test from 'ava';
import { build, diff, pin, Tree, verify } from '../../../dist/index.js';
import { IMAGES, ROOT_LINE, vectorImage } from '../../helpers/vectors.js';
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
  ['app*', '/opt/app/x', false],
  ['**/*.so', '/a.so', true],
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

test('no policy allows other options in a pin, and Markdown shows them', async (t) => {
  const w = await movedPin(t);
  await w.sh(
    'cfs pin --update; cp -a tree copy; cfs pin copy --use-epoch --exclude-path /bin --pin new.json',
  );
  const { stdout, exitCode } = await w.run('cfs diff composefs.lock.json new.json --allow-path / --markdown');
  t.is(exitCode, 1);
  t.regex(stdout, /^Options: added --exclude-path=\/bin\nSource: added copy; removed tree$/m);
});

test("no policy allows a pin that has another tree's manifest", async (t) => {
  const w = await movedPin(t);
  await w.sh(`cfs pin tree --use-epoch --pin mild.json; touch tree/su; chmod 4755 tree/su
    cfs pin tree --use-epoch --pin bad.json`);
  const [mild, bad] = ['mild.json', 'bad.json'].map((name) => JSON.parse(w.text(name)));
  w.write('bad.json', JSON.stringify({ ...bad, manifest: mild.manifest }));
  await w.ok('cfs diff composefs.lock.json mild.json --allow-path /opt');
  for (const command of ['diff composefs.lock.json bad.json', 'check --pin bad.json']) {
    w.write('tree/opt/y', '');
    const { stdout, exitCode } = await w.run(`cfs ${command} --allow-path /`);
    t.is(exitCode, 1);
    t.regex(stdout, /mild.manifest does not build to its pin's digest/);
  }
});

test('the manifest of any format or profile builds to its digest', async (t) => {
  const w = workspace(t);
  w.write('empty', ROOT_LINE);
  const settings = [
    {},
    { minVersion: 1 },
    { formatVersion: 2 },
    { profile: 'composefs-rs' },
    { hash: 'sha512' },
  ];
  const failed = [];
  for (const name of IMAGES)
    for (const options of settings) {
      const source = w.write('image', vectorImage(name));
      const fault = await pin(source, { ...options, pin: w.path('pin.json') }).catch((error) => error);
      if (fault.code === 'INVALID_TREE') continue;
      const { reasons } = await diff(w.path('pin.json'), w.path('empty'));
      if (reasons.some(({ reason }) => reason === 'manifest')) failed.push([name, options]);
    }
  t.deepEqual(failed, []);
});
