// The commands and functions that take a pin, besides check and build.
import test from 'ava';
import * as library from '../../../dist/index.js';
import { verity } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const PIN = 'composefs.lock.json';
const status = (version) =>
  `Package: tool\nStatus: install ok installed\nVersion: ${version}\n\nPackage: shell\nStatus: install ok installed\nVersion: 5\n`;

/** `old` has the pin of the first version, and the tree is at the second. */
async function updated(t) {
  const w = workspace(t);
  w.write('tree/var/lib/dpkg/status', status('1.9'));
  await w.sh(`cd tree; mkdir bin; seq 99 >bin/tool; seq 98 >bin/shell; mkdir var/lib/dpkg/info
    for name in tool shell; do printf '/bin/%s\\n' $name $(seq 40) >var/lib/dpkg/info/$name.list; done
    cd ..; cfs pin tree --use-epoch; mkdir old; cp composefs.lock.* old
    echo new | tee -a tree/bin/tool tree/bin/shell tree/stray`);
  w.write('tree/var/lib/dpkg/status', status('1.10'));
  return w;
}

const PACKAGES = {
  changes: [{ kind: 'upgraded', manager: 'dpkg', name: 'tool', before: '1.9', after: '1.10', variant: '' }],
  modified: [{ path: '/bin/shell', manager: 'dpkg', package: 'shell', version: '5' }],
  unowned: ['/stray'],
  unread: [],
};

test('check, diff and an update know the old packages from the pin alone', async (t) => {
  const w = await updated(t);
  t.deepEqual((await w.json('cfs check')).diff.packages, PACKAGES);
  t.deepEqual((await w.json(`cfs diff tree --pin ${PIN}`)).packages, PACKAGES);
  const { stdout, stderr } = await w.run('cfs pin --update');
  t.is(stdout, JSON.parse(w.text(PIN)).digest);
  t.regex(
    stderr,
    /^Packages: 1 upgraded\n +upgraded +tool +1.9 -> 1.10\n[^]*~ \/bin\/shell +\[shell 5\][^]*\+ \/stray/m,
  );
  await w.sh('rm -r tree');
  t.like(await w.json(`cfs diff old/${PIN} ${PIN}`), { exitCode: 1, packages: PACKAGES });
  t.like(await w.json(`cfs diff ${PIN} ${PIN}`), { exitCode: 0, same: true });
});

test('a pin without its packages, as older releases wrote it, gives the plain diff and a cure', async (t) => {
  const w = await updated(t);
  for (const harm of ['sed -i s/digest/x/', 'truncate -s 99', 'rm']) {
    await w.sh(`${harm} composefs.lock.packages`);
    const { stdout } = await w.fails('cfs check', 1, /composefs.lock.packages/);
    t.regex(stdout, /Packages: no change is known[^]*~ \/bin\/tool/);
  }
});

test('the advice for an image keeps the store that its packages are read from', async (t) => {
  const w = await updated(t);
  await w.ok('cfs build tree image --use-epoch --store store');
  await w.sh((await w.json('cfs check image --store store')).accept);
  t.deepEqual((await w.json(`cfs diff old/${PIN} ${PIN}`)).packages, PACKAGES);
});

test('a crowd of paths in no package hides no lone one', async (t) => {
  const w = await updated(t);
  await w.sh(
    'cd tree; mkdir -p etc/ssl usr/local/bin; cfs pin --update --pin ../composefs.lock.json; touch etc/ssl/{1..900} usr/local/bin/extra',
  );
  for (const command of ['cfs check', 'cfs check --markdown'])
    t.regex((await w.run(command)).stdout, /\+ \/usr\/local\/bin\/extra[^]*and 8\d\d more paths/);
});

test('a diff of two pins shows an option that hides a path', async (t) => {
  const w = await updated(t);
  await w.ok('cfs pin --update --exclude-path /stray');
  t.regex((await w.run(`cfs diff old/${PIN} ${PIN}`)).stdout, /^Options: added --exclude-path=\/stray$/m);
});

needs('b3sum')('check finds a manifest that lists another tree than its digest stands for', async (t) => {
  const w = await updated(t);
  await w.sh(`cfs pin --update; sum() { b3sum --no-names composefs.lock.manifest; }
    old=$(sum); sed -i '/^.stray/d' composefs.lock.manifest; sed -i "s/$old/$(sum)/" ${PIN}`);
  const { stdout, exitCode } = await w.run('cfs check');
  t.is(exitCode, 1);
  t.regex(stdout, /lists another tree[^]*\+ \/stray/);
});

test('digest and export take the pinned options, and fail on another digest', async (t) => {
  const w = await updated(t);
  const { stderr } = await w.fails(`cfs export tree out.tar --pin ${PIN}`, 1, /nothing was exported/);
  t.regex(stderr, /upgraded +tool/);
  t.false(w.exists('out.tar'));
  await w.fails(`cfs digest tree --pin ${PIN}`, 1, /composefs.lock.json pins/);
  await w.sh(`cfs pin --update; cfs export tree out.tar --pin ${PIN}; cfs build out.tar image`);
  t.is(await w.ok(`cfs digest tree --pin ${PIN}`), verity(w.read('image')));
});

needs('openssl')('every function that is given a pin holds to it or refuses it', async (t) => {
  const w = await updated(t);
  await w.sh(`cfs build tree image --use-epoch --store store; cfs push image oci:layout --store store
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x -keyout key -out cert`);
  const [tree, image, store, out, pin] = ['tree', 'image', 'store', 'out.tar', PIN].map(w.path);
  const options = { pin, store };
  const first = (chunks) => chunks[Symbol.asyncIterator]().next();
  const held = {
    build: [tree, out, options],
    cat: [tree, '/stray', options],
    digest: [tree, options],
    dump: [tree, options],
    exportImage: [tree, out, options],
    inspect: [tree, options],
    list: [tree, options],
    openImage: [image, options],
    pull: [`oci:${w.path('layout')}`, out, options],
    push: [image, `oci:${out}`, options],
    seal: [tree, w.path('out.efi'), options],
    sign: [image, { pin, key: w.path('key'), cert: w.path('cert') }],
  };
  const refused = {
    checkBoot: [tree, { pin, sealed: true }],
    checkCommit: [`ostree:${tree}:main`, { pin }],
    cullStore: [store, { pin }],
    fetchObjects: [store, [image], { pin, from: store }],
    gcStore: [store, [image], { pin }],
    measureFile: [image, { pin }],
    storeStats: [store, { pin }],
    verifyStore: [store, { pin }],
  };
  const call = async (name, args) => {
    const result = library[name](...args);
    return Symbol.asyncIterator in result ? first(result) : result;
  };
  for (const [name, args] of Object.entries(held))
    await t.throwsAsync(call(name, args), { code: 'WRONG_DIGEST' }, name);
  for (const [name, args] of Object.entries(refused))
    await t.throwsAsync(call(name, args), { message: /refuses the option "pin"/ }, name);
  await t.throwsAsync(library.Tree.from(tree, { pin }), { code: 'WRONG_DIGEST' });
  t.false(w.exists('out.tar'));
  t.true((await library.diff(tree, image, { pin })).same);
  t.false((await library.diff(tree, image)).same);
  t.deepEqual(await library.lint(tree, { pin }), await library.lint(tree, { useEpoch: true }));

  // A function that is added later must be thought of here.
  const testedElsewhere = ['check', 'mount', 'pin', 'serveMount', 'updatePin', 'verify'];
  const known = [held, refused].flatMap(Object.keys).concat(testedElsewhere, 'diff', 'lint');
  t.deepEqual(
    Object.keys(library).filter((name) => /^[a-z]/.test(name) && !known.includes(name)),
    ['escapeName', 'unescapeName'],
  );
});

/** Two branches pin with their own flags, and are merged. */
async function inConflict(t, style, ours, theirs) {
  const w = workspace(t, { GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1' });
  await w.sh(`git init -qb main; git config user.name a; git config user.email a@b; git config merge.conflictStyle ${style}
    mkdir tree; echo '* conflict-marker-size=${style === 'merge' ? 7 : 12}' >.gitattributes; touch tree/{a,b,c}; save() { cfs pin "$@" --all-root; git add -A; git commit -qm pin; }
    save tree --timestamp 1 --exclude-path /c; git checkout -qb side; echo 1 >tree/x; save --update ${theirs}
    git checkout -q main; echo 2 >tree/y; save --update ${ours}; git merge side || test $? = 1`);
  return w;
}

for (const style of ['merge', 'diff3']) {
  needs('git')(`an update settles a conflict in the style ${style}, with the options of both`, async (t) => {
    const w = await inConflict(t, style, '--exclude-path /a', '--exclude-path /b --normalize-modes');
    const { stderr } = await w.fails('cfs check', 2, /merge conflict/);
    t.is(
      await w.ok(stderr.split('run: ')[1]),
      await w.ok('cfs digest tree --timestamp 1 --all-root --normalize-modes --exclude-regex ^[abc]$'),
    );
    t.regex(await w.ok('cfs check'), /^ok/);
  });
}

needs('git')('options that contradict each other are left to the user', async (t) => {
  const w = await inConflict(t, 'merge', '--use-epoch', '--timestamp 7');
  const before = w.text(PIN);
  await w.fails('cfs pin --update', 2, /between --use-epoch and --timestamp=7; give the flag/);
  t.is(w.text(PIN), before);
  await w.sh('cfs pin --update --timestamp 7; cfs check');
});
