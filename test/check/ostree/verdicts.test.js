// What a check of a repository says of odd objects and refs. Each verdict is that of `ostree fsck`.
import { hash } from 'node:crypto';
import { symlinkSync } from 'node:fs';
import test from 'ava';
import { digest, verifyStore } from '../../../dist/index.js';
import { dirmeta, fileChecksum, filez, nameOf, temporaryRepository } from '../../helpers/ostree-writer.js';

const SORTED = [
  ['security.selinux', 'system_u:object_r:usr_t:s0\0'],
  ['user.note', 'text'],
];
const UNSORTED = SORTED.toReversed();

test('a commit that is gone is reported with each of its refs', async (t) => {
  const repo = temporaryRepository(t);
  const gone = hash('sha256', 'gone');
  for (const ref of ['heads/one', 'heads/two', 'remotes/origin/one']) repo.setRef(gone, ref);
  const { faults } = await verifyStore(repo.path);
  t.deepEqual(
    faults.map(({ object, affected }) => [object, affected.map(({ image }) => image)]),
    [[nameOf(gone, 'commit'), ['one', 'origin:one', 'two']]],
  );
});

test('the error for an unknown ref offers only refs that can be named', async (t) => {
  const repo = temporaryRepository(t);
  for (const ref of ['heads/one', 'mirrors/org.example.Os/two']) repo.setRef(hash('sha256', 'any'), ref);
  symlinkSync('gone', `${repo.path}/refs/heads/alias`);
  await t.throwsAsync(digest(`ostree:${repo.path}:alias`), {
    message: /no such ref; the repository has one, org.example.Os:two$/,
  });
});

/** A commit of one `.filez` whose header has unsorted xattrs. Its checksum is taken of `hashed`. */
function withUnsortedFile(t, hashed) {
  const repo = temporaryRepository(t);
  const checksum = fileChecksum('data', { xattrs: hashed });
  repo.addCommit(repo.addTree([['file', repo.add('filez', filez('data', { xattrs: UNSORTED }), checksum)]]));
  return { repo, object: nameOf(checksum, 'filez') };
}

test("an archive's file is good if its sorted xattrs give its checksum", async (t) => {
  t.like(await verifyStore(withUnsortedFile(t, SORTED).repo.path), { ok: true, good: 4 });
});

test("an archive's file whose checksum is of unsorted xattrs is a fault", async (t) => {
  const { repo, object } = withUnsortedFile(t, UNSORTED);
  const { ok, faults } = await verifyStore(repo.path);
  t.like({ ok, faults }, { ok: false, faults: [{ object, kind: 'wrong-digest' }] });
  t.regex(faults[0].message, /only the order of its xattrs differs/);
});

test('a directory with unsorted xattrs is a fault, and still gives the image of the sorted one', async (t) => {
  const repo = temporaryRepository(t);
  const [sorted, unsorted] = [SORTED, UNSORTED].map((xattrs) => repo.add('dirmeta', dirmeta({ xattrs })));
  repo.addCommit(repo.addTree([]), { meta: sorted, ref: 'heads/sorted' });
  repo.addCommit(repo.addTree([]), { meta: unsorted });
  const { ok, faults } = await verifyStore(repo.path);
  t.false(ok);
  t.deepEqual(
    faults.map(({ object, kind, affected }) => [object, kind, affected]),
    [[nameOf(unsorted, 'dirmeta'), 'malformed', [{ image: 'main', paths: ['/'] }]]],
  );
  const digestOf = async (ref) => (await digest(repo.source(ref), { profile: 'ostree' })).digest;
  t.is(await digestOf('main'), await digestOf('sorted'));
});
