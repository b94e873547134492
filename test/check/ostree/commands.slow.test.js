// The commands on ostree's repositories, which they never change, and ostree's digest from other sources.
import { chmodSync, createReadStream, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import test from 'ava';
import {
  build,
  diff,
  digest,
  dump,
  exportImage,
  push,
  storeStats,
  verify,
  verifyStore,
} from '../../../dist/index.js';
import { checkedObjects, collect, writeFiles } from '../../helpers/data.js';
import { directories, imageOf, layerBlob, tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { factsOf, KEYS, MODE_NEEDS, PLAIN, RECORDED, unpack } from '../../helpers/ostree.js';
import { dirmeta, filez, nameOf, Repository } from '../../helpers/ostree-writer.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

/** Any write, even one that is undone, shows in a time of change. */
const snapshot = (w, repo) =>
  w.sh(
    `cd ${repo}; find . -printf '%p %y %m %s %T@ %C@\\n' | sort; find . -type f -exec sha256sum {} + | sort`,
  );

for (const [mode, refs] of Object.entries(RECORDED.repositories)) {
  needs('fs-xattr', ...MODE_NEEDS[mode])(
    `${mode}: every ref gives ostree's image on the portable engine`,
    async (t) => {
      const w = workspace(t, { CFS_ENGINE: 'portable' });
      await unpack(w, mode);
      const script = `import { build } from ${JSON.stringify(`${PROJECT}/dist/index.js`)};
      for (const [index, ref] of process.argv.slice(1).entries())
        await build('ostree:${mode}:' + ref, index + '.cfs', { profile: 'ostree', threads: 1 });`;
      await w.ok([process.execPath, '--input-type=module', '-e', script, ...Object.keys(refs)]);
      Object.entries(refs).forEach(([ref, { verity }], index) =>
        t.deepEqual(factsOf(w.read(`${index}.cfs`)), verity, ref),
      );
    },
  );

  needs(...MODE_NEEDS[mode])(
    `${mode}: store verify finds every object good, from the repository or its objects`,
    async (t) => {
      const repo = await unpack(workspace(t), mode);
      const objects = readdirSync(`${repo}/objects`, { recursive: true }).filter((name) =>
        name.includes('/'),
      ).length;
      const ostree = { mode, refs: Object.keys(refs).length };
      for (const path of [repo, `${repo}/objects`]) {
        const result = await verifyStore(path);
        t.like(result, { ok: true, objects, good: objects, ostree });
        t.deepEqual([...result.faults, ...result.strays], []);
      }
    },
  );
}

needs(...MODE_NEEDS.bare)(
  'check --sealed names a stray xattr in a bare repository, and exits with 1',
  async (t) => {
    const w = workspace(t);
    await unpack(w, 'bare');
    w.write('keys', KEYS.one);
    const command = 'cfs check ostree:bare:test/plain --sealed --public-key keys';
    await w.ok(command);
    await w.sh('setfattr -n user.note -v 1 bare/objects/ce/1c1f54*.file');
    const { exitCode, all } = await w.run(command, { all: true });
    t.is(exitCode, 1);
    t.regex(all, new RegExp(`the commit states ${PLAIN.storedDigest}`));
    t.regex(
      all,
      /ce\/1c1f54\w+\.file: .*gained the xattr "user.note"\n.*\/usr\/bin\/copy[^]*\/usr\/bin\/tool/,
    );
  },
);

/** Two refs that share a file and have one each, and a file that neither uses. */
function twoRefs(t) {
  const repo = new Repository(workspace(t).path('repo'));
  const [shared, a, b, unused] = ['shared', 'a', 'bb', 'unused'].map((data) => repo.addFile(data));
  const trees = [a, b].map((own) =>
    repo.addTree([
      ['own', own],
      ['shared', shared],
    ]),
  );
  const commits = ['heads/a', 'remotes/origin/b'].map((ref, index) => repo.addCommit(trees[index], { ref }));
  return { repo, shared, a, unused, trees, commits };
}

test('store verify names a changed object with its paths in every ref', async (t) => {
  const { repo, shared } = twoRefs(t);
  repo.add('filez', filez('other'), shared);
  const affected = ['a', 'origin:b'].map((image) => ({ image, paths: ['/shared'] }));
  t.like(await verifyStore(repo.path), {
    ok: false,
    objects: 9,
    good: 8,
    faults: [{ kind: 'wrong-digest', object: nameOf(shared, 'filez'), affected }],
  });
});

test('store verify also checks the objects that no ref needs', async (t) => {
  const { repo, unused } = twoRefs(t);
  repo.add('filez', filez('other'), unused);
  const meta = repo.add('dirmeta', dirmeta(), 'f'.repeat(64));
  const { faults } = await verifyStore(repo.path);
  t.deepEqual(
    faults.map(({ object }) => object),
    [nameOf(unused, 'filez'), nameOf(meta, 'dirmeta')],
  );
});

test('a missing object is only a warning if its commit is partial', async (t) => {
  const { repo, a, commits } = twoRefs(t);
  rmSync(repo.pathOf(a, 'filez'));
  t.like(await verifyStore(repo.path), { ok: false, faults: [{ kind: 'missing', severity: 'error' }] });
  repo.write(`state/${commits[0]}.commitpartial`, '');
  t.like(await verifyStore(repo.path), { ok: true, faults: [{ kind: 'missing', severity: 'warning' }] });
});

test('store verify names a ref whose commit is gone', async (t) => {
  const { repo, commits } = twoRefs(t);
  rmSync(repo.pathOf(commits[0], 'commit'));
  t.like(await verifyStore(repo.path), {
    ok: false,
    faults: [{ object: nameOf(commits[0], 'commit'), affected: [{ image: 'a' }] }],
  });
});

test('store stats counts what a ref shares, what it alone uses, and what none uses', async (t) => {
  const { repo, shared, a, unused, trees, commits } = twoRefs(t);
  const amount = (...objects) => ({
    objects: objects.length,
    bytes: objects.reduce((total, object) => total + statSync(repo.pathOf(...object)).size, 0),
  });
  const first = {
    image: 'a',
    shared: amount([shared, 'filez'], [repo.meta, 'dirmeta']),
    own: amount([a, 'filez'], [trees[0], 'dirtree'], [commits[0], 'commit']),
    missing: amount(),
  };
  t.like(await storeStats(repo.path), {
    objects: 9,
    images: [first, { image: 'origin:b' }],
    unused: amount([unused, 'filez']),
  });
});

test('store verify says that nothing was checked where no file is an object', async (t) => {
  const w = workspace(t);
  w.write('folder/notes', 'text');
  const { stdout } = await w.run('cfs store verify folder');
  t.regex(stdout, /nothing was checked/);
  t.notRegex(stdout, /^ok/m);
});

for (const command of [
  'cfs store gc STORE image --min-age 0',
  'cfs store gc STORE --all --min-age 0',
  'cfs store cull STORE',
  'cfs store verify STORE --remove-corrupt',
  'cfs store verify STORE --enable-verity',
  'cfs build tree new.cfs --store STORE',
  'mkcomposefs --digest-store=STORE tree new.cfs',
  'cfs store fetch STORE image --from store',
  'cfs pull oci:pushed new.cfs --store STORE',
])
  test(`"${command}" refuses a repository and its objects, and changes nothing`, async (t) => {
    const w = workspace(t);
    const repo = new Repository(w.path('repo'), { mode: 'bare-user-only' });
    repo.addCommit(repo.addTree([['f', repo.add('file', 'corrupt', 'f'.repeat(64))]]));
    writeFiles(w, 'tree', 1);
    await build(w.path('tree'), w.path('image'), { store: w.path('store') });
    await push(w.path('image'), `oci:${w.path('pushed')}`, { store: w.path('store') });
    const before = await snapshot(w, 'repo');
    const status = command.startsWith('cfs') ? 2 : 1;
    for (const store of ['repo', 'repo/objects'])
      await w.fails(
        command.replace('STORE', store),
        status,
        /belongs to an ostree repository, so nothing was changed/,
      );
    t.is(await snapshot(w, 'repo'), before);
  });

test('with the profile, --store counts what is there and writes nothing', async (t) => {
  const w = workspace(t);
  const repo = new Repository(w.path('repo'), { mode: 'bare-user-only' });
  repo.addFile('old', { mode: 0o100755 });
  w.write('tar', tarOf(['old', 'new'].map((name) => ({ name, data: name }))));
  const before = await snapshot(w, 'repo');
  t.like(await w.json('cfs build tar image --profile ostree --store repo/objects'), {
    objects: { added: 0, reused: 1, missing: 1 },
  });
  t.is(await snapshot(w, 'repo'), before);
});

test("ostree's image verifies against a bare repository's objects", async (t) => {
  const w = workspace(t);
  await build(`ostree:${await unpack(w, 'bare-user-only')}:test/plain`, w.path('image'), {
    profile: 'ostree',
  });
  t.like(await w.json('cfs verify image --store bare-user-only/objects'), { ok: true, exitCode: 0 });
});

test('a piped tar leaves nothing in TMPDIR, whether it is taken or refused', async (t) => {
  const w = workspace(t);
  await unpack(w, 'bare-user-only');
  await w.sh('mkdir tmp; touch -d @0 tmp; cfs export ostree:bare-user-only:test/plain tree.tar');
  const [command, env] = ['cfs digest - --profile ostree', { TMPDIR: w.path('tmp') }];
  t.is(await w.ok(command, { env, input: w.read('tree.tar') }), PLAIN.verity.digest);
  const input = tarOf([
    { name: 'file', data: 'a'.repeat(5000) },
    { name: 'pipe', type: '6' },
  ]);
  await w.fails(command, 2, /\/pipe/, { env, input });
  t.deepEqual(w.list('tmp'), []);
  t.not(statSync(w.path('tmp')).mtimeMs, 0, 'it was never used');
});

const PROFILE = { profile: 'ostree' };

/** The commit test/plain, and its tree in `tree.tar` and in `tree`. */
async function plain(t) {
  const w = workspace(t);
  const repo = await unpack(w, 'bare-user-only');
  const commit = `ostree:${repo}:test/plain`;
  await exportImage(commit, w.path('tree.tar'), { threads: 1 });
  await w.sh(
    'mkdir tree; tar -xpf tree.tar -C tree; touch tree/usr tree/ff; ln -f tree/usr/bin/{tool,hardlink}',
  );
  return { w, commit };
}

test('the profile gives one digest from a directory, a tar and a stream', async (t) => {
  const { w } = await plain(t);
  const sources = { tar: w.path('tree.tar'), stream: createReadStream(w.path('tree.tar')) };
  for (const [kind, source] of Object.entries(sources))
    t.is((await digest(source, PROFILE)).digest, PLAIN.verity.digest, kind);
  t.is((await digest(w.path('tree'), { ...PROFILE, allRoot: true })).digest, PLAIN.verity.digest);
});

// In a layer, a name that test/plain has would be a whiteout.
test('the profile gives that digest from a container image too', async (t) => {
  const w = workspace(t);
  await exportImage(`ostree:${await unpack(w, 'bare-user-only')}:test/rootnames`, w.path('layer.tar'));
  t.is(
    (await digest(imageOf(w, layerBlob(w, w.read('layer.tar'))), PROFILE)).digest,
    RECORDED.repositories.archive['test/rootnames'].verity.digest,
  );
});

const OWNED = { uid: 5, gid: 6, mode: 0o100755, xattrs: [['user.a', 'b']] };
const DATA = 'data'.repeat(100);
const tarWith = (w, more) =>
  w.write(
    'tar',
    tarOf([
      { name: '.', type: '5' },
      { name: 'f', data: DATA, uid: 5, gid: 6, mtime: 9, pax: { 'SCHILY.xattr.user.a': 'b', ...more } },
    ]),
  );

/** A commit with one file, whose name in the repository comes from the tests' own writer. */
function commitWith(w, name, header) {
  const repo = new Repository(w.path(name));
  repo.addCommit(repo.addTree([['f', repo.addFile(DATA, header)]]));
  return repo.source();
}

for (const [options, change] of [
  [{ allRoot: true }, { uid: 0, gid: 0 }],
  [{ skipXattrs: true }, { xattrs: [] }],
])
  test(`with ${Object.keys(options)}, files are named after their new metadata`, async (t) => {
    const w = workspace(t);
    const expected = await digest(commitWith(w, 'changed', { ...OWNED, ...change }), PROFILE);
    for (const source of [commitWith(w, 'owned', OWNED), tarWith(w)])
      t.is((await digest(source, { ...PROFILE, ...options })).digest, expected.digest, source);
  });

test('the profile drops an xattr with no value', async (t) => {
  const w = workspace(t);
  t.is(
    (await digest(tarWith(w, { 'SCHILY.xattr.user.empty': '' }), PROFILE)).digest,
    (await digest(commitWith(w, 'repo', OWNED), PROFILE)).digest,
  );
});

test('with no profile, a commit is built into a store that verifies', async (t) => {
  const w = workspace(t);
  const [image, store] = [w.path('image'), w.path('store')];
  const { objects } = await build(`ostree:${await unpack(w, 'archive')}:test/full`, image, { store });
  t.true(objects.added > 0);
  t.is(checkedObjects(store).length, objects.added);
  t.like(await verify(image, { store }), { ok: true, faults: [] });
});

test("only with no profile does a commit's digest come with a warning", async (t) => {
  const commit = `ostree:${await unpack(workspace(t), 'bare-user-only')}:test/empty`;
  const warnings = [];
  for (const options of [{}, PROFILE])
    await digest(commit, { ...options, onWarning: (text) => warnings.push(text) });
  t.is(warnings.length, 1);
  t.regex(warnings[0], /ostree's own digest needs --profile ostree/);
});

test('the profile bootc takes a commit as it takes a tar of that tree', async (t) => {
  const w = workspace(t);
  const repo = new Repository(w.path('repo'));
  const empty = repo.addTree();
  const usr = repo.addTree([['f', repo.addFile(DATA, OWNED)]]);
  repo.addCommit(
    repo.addTree(
      [],
      [
        ['boot', usr],
        ['sysroot', empty],
        ['usr', usr],
      ],
    ),
  );
  const file = (name) => ({ name, data: DATA, uid: 5, gid: 6, pax: { 'SCHILY.xattr.user.a': 'b' } });
  const tar = tarOf([...directories('.', 'boot', 'sysroot', 'usr'), file('boot/f'), file('usr/f')]);
  const bootc = async (source) => (await digest(source, { profile: 'bootc' })).digest;
  t.is(await bootc(repo.source()), await bootc(w.write('tar', tar)));
});

test('a commit does not differ from its image', async (t) => {
  const { w, commit } = await plain(t);
  await build(commit, w.path('image'), PROFILE);
  t.like(await diff(commit, w.path('image')), { same: true, changes: [] });
});

test('diff compares checksums with an image that has no file digests, and says so', async (t) => {
  const w = workspace(t);
  const repo = await unpack(w, 'archive');
  const text = (await collect(dump(`ostree:${repo}:test/plain`, PROFILE))).toString('latin1');
  const without = (lines) =>
    w.write('dump', Buffer.from(lines.replace(/(\.file -) [\da-f]{64}/g, '$1 -'), 'latin1'));
  await build(without(text), w.path('image'));
  t.deepEqual(factsOf(w.read('image')), PLAIN.noVerity);
  const { changes, reasons } = await diff(`ostree:${repo}:test/plain`, w.path('image'));
  t.deepEqual(changes, []);
  t.regex(reasons[0].message, /ostree's checksums were compared/);

  await build(without(text.replace(/^(\/ff .*? )08\//m, (_, start) => `${start}09/`)), w.path('other'));
  t.deepEqual(
    (await diff(`ostree:${repo}:test/plain`, w.path('other'))).changes.map(({ path }) => path),
    ['/ff'],
  );
});

test('diff names what differs between a commit and a directory', async (t) => {
  const { w, commit } = await plain(t);
  chmodSync(w.path('tree/ff'), 0o600);
  symlinkSync('a', w.path('tree/new'));
  const { changes } = await diff(commit, w.path('tree'), { ...PROFILE, allRoot: true });
  t.deepEqual(
    changes.map(({ path, kind, fields }) => [path, kind, fields.map(({ field }) => field)]),
    [
      ['/ff', 'changed', ['mode']],
      ['/new', 'added', []],
    ],
  );
});

for (const options of [{}, PROFILE])
  test(`diff gives a patch from a commit to a directory, with ${options.profile ?? 'no'} profile`, async (t) => {
    const w = workspace(t);
    w.write('tree/f', `${DATA}\nmore\n`);
    const { changes } = await diff(commitWith(w, 'repo', OWNED), w.path('tree'), { ...options, patch: true });
    t.regex(changes.find(({ path }) => path === '/f').patch, new RegExp(`^-${DATA}$[^]*^\\+more$`, 'm'));
  });
