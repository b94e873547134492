// What the check of a sealed commit says of changed objects, of signatures, and of files of keys.
import { generateKeyPairSync, sign } from 'node:crypto';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { checkCommit } from '../../../dist/index.js';
import { RECORDED } from '../../helpers/ostree.js';
import {
  bytes,
  commitmeta,
  filez,
  nameOf,
  statingDigest,
  temporaryRepository,
} from '../../helpers/ostree-writer.js';

const EMPTY_DIGEST = RECORDED.repositories.archive['test/empty'].storedDigest;
const LABELLED = { xattrs: [['security.selinux', 'bin_t']] };

/** `change` alters a file that stands at two paths. Gives the faults of objects. */
async function faultsAfter(t, mode, header, change) {
  const repo = temporaryRepository(t, { mode });
  const [file, type] = [repo.addFile('data', header), mode === 'archive' ? 'filez' : 'file'];
  repo.addCommit(
    repo.addTree(
      [
        ['a', file],
        ['intact', repo.addFile('other', header)],
      ],
      [['d', repo.addTree([['b', file]])]],
    ),
  );
  change(repo.pathOf(file, type));
  const { ok, faults } = await checkCommit(repo.source(), { threads: 1 });
  const ofObjects = faults.filter(({ object }) => object);
  t.false(ok);
  t.deepEqual(
    ofObjects.map(({ object, affected }) => [object, affected]),
    [[nameOf(file, type), [{ image: repo.source(), paths: ['/a', '/d/b'] }]]],
  );
  return ofObjects[0].message;
}

for (const [what, before, after, message] of [
  [
    'a stray xattr',
    LABELLED,
    { xattrs: [...LABELLED.xattrs, ['user.note', '1']] },
    /: it has gained the xattr "user.note"$/,
  ],
  ['a lost xattr', LABELLED, {}, /: it has lost the xattr "security.selinux", which was "bin_t"$/],
  ['another label', LABELLED, { xattrs: [['security.selinux', 'tmp_t']] }, /was "bin_t", and is "tmp_t"$/],
  ['another owner', { uid: 5, gid: 6 }, { uid: 7, gid: 8 }, /: its owner was 5:6, and is 7:8$/],
])
  test(`${what} is named, with every path`, async (t) => {
    t.regex(
      await faultsAfter(t, 'archive', before, (path) => writeFileSync(path, filez('data', after))),
      message,
    );
  });

for (const [what, change, message] of [
  ['another mode', (path) => chmodSync(path, 0o600), /: its mode was 0644, and is 0600$/],
  ['other data', (path) => writeFileSync(path, 'Data'), /: probably its data differs/],
  ['a missing object', rmSync, /^the object is missing$/],
])
  test(`${what} is named, with every path`, async (t) => {
    t.regex(await faultsAfter(t, 'bare-user-only', {}, change), message);
  });

const [SIGNER, OTHER] = [0, 1].map(() => generateKeyPairSync('ed25519'));
const rawOf = (key, part) => Buffer.from(key.export({ format: 'jwk' })[part], 'base64url');
const base64 = ({ publicKey }) => rawOf(publicKey, 'x').toString('base64');
const pem = ({ publicKey }) => publicKey.export({ type: 'spki', format: 'pem' });

/** An empty commit that SIGNER has signed. */
function signed(t) {
  const repo = temporaryRepository(t);
  const commit = repo.addCommit(repo.addTree(), { metadata: statingDigest(EMPTY_DIGEST) });
  const signature = sign(null, readFileSync(repo.pathOf(commit, 'commit')), SIGNER.privateKey);
  repo.add('commitmeta', commitmeta([Buffer.alloc(64), signature]), commit);
  const checkWith = (keys = base64(SIGNER)) => {
    repo.write('keys', keys);
    return checkCommit(repo.source(), { publicKey: `${repo.path}/keys` });
  };
  return { repo, commit, signature, checkWith };
}

const kindsOf = ({ faults }) => faults.map(({ kind }) => kind);

for (const [form, keys] of Object.entries({
  'base64 lines with a comment': `# keys\n${base64(OTHER)}\n\n${base64(SIGNER)}`,
  PEM: pem(OTHER) + pem(SIGNER),
  CRLF: `${base64(OTHER)}\n${pem(SIGNER)}`.replaceAll('\n', '\r\n'),
  'UTF-16': Buffer.from(`\ufeff${base64(SIGNER)}\r\n`, 'utf16le'),
}))
  test(`keys are read from ${form}`, async (t) => {
    t.like(await signed(t).checkWith(keys), { ok: true, signedBy: [base64(SIGNER)] });
  });

for (const [form, secret, message] of [
  [
    "ostree's form",
    Buffer.concat(['d', 'x'].map((part) => rawOf(SIGNER.privateKey, part))).toString('base64'),
    /keys.*line 2: this is a secret key/,
  ],
  ['PEM', SIGNER.privateKey.export({ type: 'pkcs8', format: 'pem' }), /keys.*line 2: this is a private key/],
])
  test(`a secret key in ${form} is refused, and not repeated`, async (t) => {
    const error = await t.throwsAsync(signed(t).checkWith(`${base64(SIGNER)}\n${secret}`), { message });
    t.false(`${error.stack}${JSON.stringify(error)}`.includes(/[\w+/]{40}/.exec(secret)[0].slice(24)));
  });

for (const [what, keys, message] of [
  ['no key', '# none\n', /holds no public key/],
  ['a cut key', base64(SIGNER).slice(0, 40), /line 1: a public key is needed/],
  ['a key of another type', pem(generateKeyPairSync('x25519')), /only with Ed25519/],
])
  test(`a file with ${what} is refused`, (t) =>
    t.throwsAsync(signed(t).checkWith(keys), { code: 'INVALID_CONFIG', message }));

test('a signature does not count under another key', async (t) => {
  t.deepEqual(kindsOf(await signed(t).checkWith(base64(OTHER))), ['bad-signature']);
});

test('a signature does not count for another commit', async (t) => {
  const { repo, commit, signature, checkWith } = signed(t);
  repo.add(
    'commitmeta',
    commitmeta([signature]),
    repo.addCommit(repo.addTree(), { parent: commit, metadata: statingDigest(EMPTY_DIGEST) }),
  );
  t.deepEqual(kindsOf(await checkWith()), ['bad-signature']);
});

test('a cut commitmeta is named', async (t) => {
  const { repo, commit, signature, checkWith } = signed(t);
  repo.add('commitmeta', commitmeta([signature]).subarray(0, -1), commit);
  t.like(await checkWith(), {
    ok: false,
    faults: [{ kind: 'malformed', object: nameOf(commit, 'commitmeta') }],
  });
});

test('a signature of another size is a fault, even beside a valid one', async (t) => {
  const { repo, commit, signature, checkWith } = signed(t);
  repo.add('commitmeta', commitmeta([Buffer.from('short'), signature]), commit);
  t.like(await checkWith(), {
    ok: false,
    faults: [{ kind: 'malformed', object: nameOf(commit, 'commitmeta') }],
  });
});

const IMPORTED = { 'ostree.container.image-config': ['s', bytes('{}\0')] };

test('an imported container commit is sealed by its parent', async (t) => {
  const { repo, commit: parent, checkWith } = signed(t);
  const commit = repo.addCommit(repo.addTree(), { parent, metadata: IMPORTED });
  t.like(await checkWith(), { ok: true, commit, sealedBy: parent, expected: EMPTY_DIGEST });
});

test("an imported commit with another tree fails its parent's digest", async (t) => {
  const { repo, commit: parent, checkWith } = signed(t);
  repo.addCommit(repo.addTree([], [['more', repo.addTree()]]), { parent, metadata: IMPORTED });
  t.deepEqual(kindsOf(await checkWith()), ['image-digest']);
});

test('any other commit is not sealed by its parent', async (t) => {
  const { repo, commit: parent, checkWith } = signed(t);
  repo.addCommit(repo.addTree(), { parent });
  t.deepEqual(kindsOf(await checkWith()), ['image-digest', 'bad-signature']);
});
