// ostree repositories that are damaged, odd or hostile, and every way in which we might write into one.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { deflateRawSync } from 'node:zlib';
import test from 'ava';
import { digest, Tree } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { pythonTar } from '../../helpers/python-tar.js';
import { workspace } from '../../helpers/workspace.js';

const NONE = Buffer.alloc(0);
const text = (value) => Buffer.from(`${value}\0`);
const raw = (checksum) => Buffer.from(checksum, 'hex');
const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest('hex');
const u32s = (...numbers) => raw(numbers.map((one) => one.toString(16).padStart(8, '0')).join(''));

/** A GVariant container. A member is its bytes, or `[bytes, alignment]`. `pick` chooses the ends that are noted. */
function framed(members, pick) {
  let length = 0;
  const ends = [];
  const parts = members.flatMap((member) => {
    const [bytes, alignment] = Array.isArray(member) ? member : [member, 1];
    const padding = Buffer.alloc(-length & (alignment - 1));
    ends.push((length += padding.length + bytes.length));
    return [padding, bytes];
  });
  const noted = pick(ends);
  const width = [1, 2, 4].find((one) => length + one * noted.length < 256 ** one);
  const offsets = Buffer.alloc(width * noted.length);
  noted.forEach((end, index) => offsets.writeUIntLE(end, index * width, width));
  return Buffer.concat([...parts, offsets]);
}
const array = (members) => framed(members, (ends) => ends);
const tuple = (members, fixed = []) =>
  framed(members, (ends) =>
    ends
      .slice(0, -1)
      .filter((_, index) => !fixed.includes(index))
      .reverse(),
  );
const dictionary = (entries) =>
  array(
    entries.map(([key, type, value]) => [
      tuple([text(key), [Buffer.concat([value, Buffer.from(`\0${type}`)]), 8]]),
      8,
    ]),
  );
const xattrList = (xattrs) =>
  array(Object.entries(xattrs).map(([name, value]) => tuple([text(name), Buffer.from(value)])));
const withLength = (header) => Buffer.concat([u32s(header.length, 0), header]);

/** Writes the repository `repo` by hand, with a file at /f in the ref `os`. */
function repository(t, mode = 'archive') {
  const w = workspace(t);
  w.write('repo/config', `[core]\nrepo_version=1\nmode=${mode}\n`);
  mkdirSync(w.path('repo/state'));
  const pathOf = (checksum, type) => `repo/objects/${checksum.slice(0, 2)}/${checksum.slice(2)}.${type}`;
  const put = (type, data, checksum = sha256(data)) => {
    w.write(pathOf(checksum, type), data);
    return checksum;
  };
  const meta = put('dirmeta', u32s(0, 0, 0o40755));
  const file = (data, { target = '', xattrs = {}, stored = data } = {}) => {
    const owner = [process.geteuid(), process.getegid()];
    const rest = [u32s(...owner, target ? 0o120777 : 0o100644, 0), text(target), xattrList(xattrs)];
    const checksum = sha256(withLength(tuple(rest, [0])), Buffer.from(data));
    if (mode === 'bare') return put('file', stored, checksum);
    const header = withLength(tuple([u32s(0, stored.length), ...rest], [0, 1]));
    return put('filez', Buffer.concat([header, target ? NONE : deflateRawSync(stored)]), checksum);
  };
  const tree = (files, directories = {}) =>
    put(
      'dirtree',
      tuple([
        array(Object.entries(files).map(([name, one]) => tuple([text(name), raw(one)]))),
        array(Object.entries(directories).map(([name, one]) => tuple([text(name), raw(one), raw(meta)]))),
      ]),
    );
  const commit = (root, { metadata = [], parent = '', rootMeta = meta, ref = 'os' } = {}) => {
    const members = [dictionary(metadata), raw(parent), NONE, text(''), text(''), [u32s(0, 0), 8]];
    const checksum = put('commit', tuple([...members, raw(root), raw(rootMeta)], [5]));
    w.write(`repo/refs/heads/${ref}`, `${checksum}\n`);
    return checksum;
  };
  const f = file('one\n');
  const root = tree({ f });
  return { w, pathOf, put, file, tree, commit, f, root, head: commit(root) };
}

const many = (count, value) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`n${index}`, value]));
const messagesOf = async (w, command, options) =>
  (await w.json(command, options)).faults
    .map(({ severity, message }) => `${severity}: ${message}`)
    .join('\n');

for (const command of [
  'build tree image --store repo/objects/new',
  'build tree image --store link/..',
  'build tree repo/config',
  'digest tree --cache link/cache',
  'export tree repo/refs/heads/os --format tar',
  'export tree repo/objects/new --format directory',
  'pin tree --pin repo/state/pin',
  'pull oci:layout repo/refs/heads/os --store store',
  'push image oci:repo',
])
  test(`"cfs ${command}" does not write into a repository`, async (t) => {
    const { w } = repository(t);
    w.write('tree/file', 'x'.repeat(100));
    symlinkSync('repo/objects', w.path('link'));
    const state = () => w.sh('find repo -printf "%p %s\\n" | sort');
    const before = await state();
    await w.fails(`cfs ${command}`, 2, /belongs to an ostree repository/);
    t.is(await state(), before);
  });

test('a repository that has lost its config is still not written to', async (t) => {
  const { w } = repository(t);
  w.write('repo/config', '');
  await w.fails('cfs build repo/refs image --store repo/objects', 2, /belongs to an ostree repository/);
});

test('a repository is found through the .. of a symlink', async (t) => {
  const { w } = repository(t);
  symlinkSync('repo/objects', w.path('link'));
  t.like(await w.json('cfs store verify link/..'), { ok: true, objects: 4 });
});

test('a file under refs/ whose name no ref can have is passed over', async (t) => {
  const { w } = repository(t);
  w.write('repo/refs/heads/.latest_rsync', '');
  t.like(await w.json('cfs store verify repo'), { ok: true, ostree: { refs: 1 } });
});

test('the mark that fsck leaves on a damaged commit excuses nothing', async (t) => {
  const { w, pathOf, f, head } = repository(t);
  rmSync(w.path(pathOf(f, 'filez')));
  w.write(`repo/state/${head}.commitpartial`, 'f');
  t.is(await messagesOf(w, 'cfs store verify repo'), 'error: the object is missing');
});

test('what a commit with no ref lacks is a warning', async (t) => {
  const { w, pathOf, tree, commit, f, head } = repository(t);
  commit(tree({}), { parent: head });
  rmSync(w.path(pathOf(f, 'filez')));
  t.like(await w.json('cfs store verify repo'), {
    faults: [{ severity: 'warning', kind: 'missing', affected: [{ image: head, paths: ['/f'] }] }],
  });
});

test('a change that no guess explains may be a new label', async (t) => {
  const { w, file, tree, commit } = repository(t);
  commit(tree({ f: file('a', { stored: 'b', xattrs: { 'security.selinux': 'lib_t\0' } }) }));
  t.regex(await messagesOf(w, 'cfs store verify repo'), /or it was relabelled, and its label is now "lib_t"/);
});

needs('setfattr')('an empty xattr that a bare repository hides is named as the cause', async (t) => {
  const { w, pathOf, file } = repository(t, 'bare');
  const path = pathOf(file('a', { xattrs: { 'user.e': '' } }), 'file');
  await w.sh(`chmod 644 repo/objects/*/*.file; setfattr -n user.e ${path}`);
  t.regex(await messagesOf(w, 'cfs store verify repo'), /its xattr "user.e" has an empty value/);
});

needs('root')('a user is told that a bare repository may hide xattrs from all but root', async (t) => {
  const { w, file } = repository(t, 'bare');
  file('a', { xattrs: { 'trusted.a': 'b' } });
  t.regex(await messagesOf(w, 'cfs store verify repo', w.unprivileged()), /which only root can see/);
});

/** The ref `os` becomes a commit that states its digest, with a valid signature after those in `others`. */
async function sealed(t, others = []) {
  const made = repository(t);
  const { w, pathOf, put, commit, root } = made;
  const stated = await digest(`ostree:${w.path('repo')}:os`, { profile: 'ostree' });
  const head = commit(root, { metadata: [['ostree.composefs.digest.v0', 'ay', raw(stated.digest)]] });
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  w.write('key', publicKey.export({ type: 'spki', format: 'pem' }));
  const signatures = [...others, sign(null, w.read(pathOf(head, 'commit')), privateKey)];
  put('commitmeta', dictionary([['ostree.sign.ed25519', 'aay', array(signatures)]]), head);
  return { ...made, head };
}
const CHECK = 'cfs check ostree:repo:os --sealed --public-key key';

test('a signature of the wrong size fails the check, as it fails a boot', async (t) => {
  const { w } = await sealed(t, [Buffer.alloc(63)]);
  t.regex(await messagesOf(w, CHECK), /^error: .*a signature has 63 bytes/);
});

test('too many signatures are refused', async (t) => {
  const { w } = await sealed(t, Array(1000).fill(Buffer.alloc(64)));
  t.regex(await messagesOf(w, CHECK), /limit of 1,000 signatures/);
});

for (const [type, ok] of [
  ['s', true],
  ['ay', false],
])
  test(`a container's config of the type ${type} ${ok ? 'leads' : 'does not lead'} to the parent's signature`, async (t) => {
    const { w, commit, root, head } = await sealed(t);
    commit(root, { parent: head, metadata: [['ostree.container.image-config', type, text('{}')]] });
    t.is((await w.json(CHECK)).ok, ok);
  });

test('a huge list of xattrs is refused unread', async (t) => {
  const { w, put, commit, root } = repository(t);
  commit(root, { rootMeta: put('dirmeta', Buffer.concat([u32s(0, 0, 0o40755), Buffer.alloc(2 << 20)])) });
  await w.fails('cfs digest ostree:repo:os', 2, /\.dirmeta: .*the xattrs take 2097152 bytes/);
});

test('a few dirtrees that stand for gigabytes of paths are refused', async (t) => {
  const { w, tree, commit, f } = repository(t);
  let root = tree({}, many(300, tree(many(300, f))));
  for (let level = 0; level < 100; level++) root = tree({}, { ['x'.repeat(255)]: root });
  commit(root);
  await w.fails('cfs digest ostree:repo:os', 2, /\.dirtree: .*the paths together are longer/);
});

test('one long symlink at many paths is held in memory once', async (t) => {
  const { w, file, tree, commit } = repository(t);
  commit(tree({}, many(300, tree(many(300, file('', { target: 'x'.repeat(4000) }))))));
  const script = `import { digest } from '${new URL('../../../dist/index.js', import.meta.url)}';
    await digest('ostree:repo:os', { excludeRegexes: ['n'] });
    console.log(process.resourceUsage().maxRSS * 1024);`;
  t.true(Number(await w.ok(['node', '--input-type=module', '-e', script])) < 300 * 300 * 4000);
});

needs('python3')("a tar's empty xattr brings a warning, since ostree can keep it", async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'a.tar', [{ name: 'f', pax_headers: { 'SCHILY.xattr.user.e': '' } }]);
  t.regex((await w.run('cfs digest a.tar --profile ostree')).stderr, /\/f has an xattr with an empty value/);
});

const dumpWith = (rest) => `/ 0 40755 2 0 0 0 0.0 - - -\n/f ${rest}\n`;
const NAMED = dumpWith(`1 100644 1 0 0 0 0.0 ab/${'c'.repeat(62)}.file - -`);
const ofDump = (dump, options) => digest(Buffer.from(dump), { profile: 'ostree', ...options });

test("a dump's empty xattr is dropped, as a directory's is", async (t) => {
  const file = '0 100644 1 0 0 0 0.0 - - -';
  t.is((await ofDump(dumpWith(`${file} user.e=`))).digest, (await ofDump(dumpWith(file))).digest);
});

test('an image with no file digests does not pass for the one that a commit seals', async (t) => {
  const warnings = [];
  await ofDump(NAMED, { onWarning: (message) => warnings.push(message) });
  t.regex(warnings.join(), /no digest for 1 file.*not the one that a commit states/);
});

test("a tree in memory does not keep ostree's name for a file whose mode has changed", async (t) => {
  const tree = (await Tree.from(Buffer.from(NAMED))).setMetadata('/f', { mode: 0o600 });
  await t.throwsAsync(digest(tree, { profile: 'ostree' }), { message: /needs the data of \/f/ });
});

test('a tree in memory takes the profile only when it is built', async (t) => {
  await t.throwsAsync(Tree.from(Buffer.from(NAMED), { profile: 'ostree' }), { message: /can still change/ });
});

for (const source of ['ostree:repo:os', 'one.tar'])
  test(`a small file of ${source} gets its patch with the profile`, async (t) => {
    const { w } = repository(t);
    await w.sh('mkdir tree; echo one >tree/f; tar -C tree -cf one.tar .; echo two >tree/f');
    t.regex((await w.run(`cfs diff ${source} tree --profile ostree --patch`)).stdout, /^-one\n\+two$/m);
  });
