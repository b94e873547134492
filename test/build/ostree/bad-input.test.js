// Damaged and hostile repositories, and the ways to name a commit.
import { hash } from 'node:crypto';
import { rmSync } from 'node:fs';
import test from 'ava';
import { digest, dump } from '../../../dist/index.js';
import { collect } from '../../helpers/data.js';
import {
  commit,
  dirmeta,
  dirtree,
  fileChecksum,
  filez,
  nameOf,
  Repository,
  temporaryRepository,
} from '../../helpers/ostree-writer.js';

const ABSENT = hash('sha256', 'absent');

async function refuses(t, repo, object, pattern) {
  const { message } = await t.throwsAsync(digest(repo.source(), { threads: 1 }), { code: 'INVALID_ARCHIVE' });
  t.true(message.includes(object), message);
  t.regex(message, pattern);
}

/** Each puts an object of its type into a commit. */
const USE = {
  commit: (repo, checksum) => repo.setRef(checksum),
  dirtree: (repo, checksum) => repo.addCommit(repo.addTree([], [['d', checksum]])),
  dirmeta: (repo, checksum) => repo.addCommit(repo.addTree(), { meta: checksum }),
  filez: (repo, checksum) => repo.addCommit(repo.addTree([['f', checksum]])),
};
const GOOD = {
  commit: commit({ tree: ABSENT, meta: ABSENT }),
  dirtree: dirtree([['a', ABSENT]], [['b', ABSENT, ABSENT]]),
  dirmeta: dirmeta({ xattrs: [['user.a', 'b']] }),
  filez: filez('some data'),
};
const LARGE = 5 << 20;
const named = (name) => dirtree([[name, ABSENT]]);

const MALFORMED = [
  ['commit', 'a short checksum', commit({ tree: 'abcd', meta: ABSENT }), /checksum has 2 bytes/],
  [
    'commit',
    'an offset outside it',
    Buffer.concat([GOOD.commit.subarray(0, -1), Buffer.from([255])]),
    /offset/,
  ],
  [
    'dirtree',
    'a repeated name',
    dirtree([
      ['a', ABSENT],
      ['a', ABSENT],
    ]),
    /"a" twice/,
  ],
  [
    'dirtree',
    'a file and a directory of one name',
    dirtree([['a', ABSENT]], [['a', ABSENT, ABSENT]]),
    /"a" twice/,
  ],
  ...['', '.', '..'].map((name) => ['dirtree', `the name "${name}"`, named(name), /a name cannot be/]),
  ['dirtree', 'a slash in a name', named('../a'), /slash/],
  ['dirtree', 'a NUL in a name', named('a\0b'), /NUL/],
  ['dirtree', 'a name that is too long', named('a'.repeat(256)), /256 bytes/],
  ['dirtree', 'a name that is not UTF-8', named(Buffer.from([255])), /not UTF-8/],
  ['dirmeta', "a file's mode", dirmeta({ mode: 0o100644 }), /mode 100644/],
  [
    'dirmeta',
    'a repeated xattr',
    dirmeta({
      xattrs: [
        ['user.a', '1'],
        ['user.a', '2'],
      ],
    }),
    /xattr twice/,
  ],
  ['filez', "a device's mode", filez('', { mode: 0o20644 }), /mode 20644/],
  ['filez', 'a symlink with no target', filez('', { mode: 0o120777 }), /no target/],
  ['filez', 'a size of 2^63', filez('', { size: 2n ** 63n }), /too large/],
  ['filez', 'a cut header', GOOD.filez.subarray(0, 20), /header is cut short/],
  ['filez', 'a cut stream', GOOD.filez.subarray(0, -3), /not a whole deflate stream/],
  ['filez', 'data where it states none', filez('a', { size: 0 }), /the 0 bytes that it states/],
  ['filez', 'more data than stated', filez('abcde', { size: 4 }), /more than the 4 bytes/],
  ['filez', 'less data than stated', filez('abcde', { size: 6 }), /5 bytes, and not the 6/],
  ['filez', 'a large cut stream', filez(Buffer.alloc(LARGE)).subarray(0, -3), /not a whole deflate stream/],
  [
    'filez',
    'more data than its large size',
    filez(Buffer.alloc(LARGE + 1), { size: LARGE }),
    /more than the 5242880/,
  ],
  [
    'filez',
    'less data than its large size',
    filez(Buffer.alloc(LARGE - 1), { size: LARGE }),
    /5242879 bytes, and not/,
  ],
];

for (const [type, what, data, pattern] of MALFORMED)
  test(`a ${type} with ${what} is refused by name`, async (t) => {
    const repo = temporaryRepository(t);
    const checksum = repo.add(type, data);
    USE[type](repo, checksum);
    await refuses(t, repo, nameOf(checksum, type), pattern);
  });

for (const type of ['commit', 'dirtree', 'dirmeta']) {
  test(`a cut ${type} is malformed, even under the checksum of what is left`, async (t) => {
    const repo = temporaryRepository(t);
    for (const length of [3, 11, GOOD[type].length - 1]) {
      const checksum = repo.add(type, GOOD[type].subarray(0, length));
      USE[type](repo, checksum);
      await refuses(t, repo, nameOf(checksum, type), /is malformed/);
    }
  });

  test(`a ${type} under another's name is damaged`, async (t) => {
    const repo = temporaryRepository(t);
    USE[type](repo, repo.add(type, GOOD[type], ABSENT));
    await refuses(t, repo, nameOf(ABSENT, type), new RegExp(`damaged.*${hash('sha256', GOOD[type])}`));
  });
}

test('a file with other data is refused with its path', async (t) => {
  const repo = temporaryRepository(t);
  USE.filez(repo, repo.add('filez', filez('new'), fileChecksum('old')));
  await refuses(t, repo, nameOf(fileChecksum('old'), 'filez'), /\/f: .*probably its data differs/);
});

test('a missing object is blamed on a partial commit only if it is one', async (t) => {
  const repo = temporaryRepository(t, { mode: 'bare-user-only' });
  const checksum = USE.filez(repo, ABSENT);
  await refuses(t, repo, nameOf(ABSENT, 'file'), /\/f: .*the object is missing$/);
  repo.write(`state/${checksum}.commitpartial`, '');
  await refuses(t, repo, nameOf(ABSENT, 'file'), /missing, because the commit is partial/);
});

/** Commits dirtrees of which each holds the one before under all the names. Gives their checksums, lowest first. */
function nest(repo, levels, names) {
  const trees = [repo.addTree()];
  while (trees.length <= levels)
    trees.push(
      repo.addTree(
        [],
        names.map((name) => [name, trees.at(-1)]),
      ),
    );
  repo.addCommit(trees.at(-1));
  return trees;
}

test('a few dirtrees that stand for a huge tree are refused', async (t) => {
  const repo = temporaryRepository(t);
  // 22 levels are the fewest with over 5,000,000 entries.
  await refuses(t, repo, nameOf(nest(repo, 60, ['a', 'b'])[22], 'dirtree'), /limit of 5,000,000 entries/);
});

test('a tree that is too deep is refused', async (t) => {
  const repo = temporaryRepository(t);
  await refuses(t, repo, nameOf(nest(repo, 4097, ['a']).at(-1), 'dirtree'), /limit of 4,096 levels/);
});

for (const [config, message] of [
  ['[core]\nrepo_version=1\nmode=bare-split-xattrs\n', /has the mode bare-split-xattrs/],
  ['[core]\nrepo_version=2\n', /version 2/],
  ['[other]\nrepo_version=1\n', /is not an ostree repository/],
])
  test(`the config ${JSON.stringify(config)} is refused`, async (t) => {
    const repo = temporaryRepository(t);
    repo.write('config', config);
    await t.throwsAsync(digest(repo.source()), { message });
  });

for (const [form, config, message] of [
  ['UTF-16', Buffer.from('\ufeff[core]\nrepo_version=1\n', 'utf16le'), /looks like UTF-16.*save it as UTF-8/],
  ['UTF-16 with no mark', Buffer.from('[core]\nrepo_version=1\n', 'utf16le').swap16(), /looks like UTF-16/],
  ['carriage returns', '[core]\rrepo_version=1\r', /carriage return alone/],
])
  test(`a config that is saved with ${form} is refused for that`, async (t) => {
    const repo = temporaryRepository(t);
    repo.write('config', config);
    await t.throwsAsync(digest(repo.source()), { code: 'INVALID_ARCHIVE', message });
  });

/** A commit that is known by the name of its one directory. */
const marked = (repo, mark, fields) => repo.addCommit(repo.addTree([], [[mark, repo.addTree()]]), fields);
const markOf = async (source) => /^\/(\w+) /m.exec(await collect(dump(source)))[1];

test("a remote's ref is found with or without the remote, and a local one comes first", async (t) => {
  const repo = temporaryRepository(t);
  marked(repo, 'remote', { ref: 'remotes/origin/os/stable' });
  t.is(await markOf(repo.source('os/stable')), 'remote');
  marked(repo, 'local', { ref: 'heads/os/stable' });
  t.is(await markOf(repo.source('os/stable')), 'local');
  t.is(await markOf(repo.source('origin:os/stable')), 'remote');
});

test('a ref on which two remotes disagree needs its remote', async (t) => {
  const repo = temporaryRepository(t);
  for (const name of ['a', 'b']) marked(repo, name, { ref: `remotes/${name}/main` });
  await t.throwsAsync(digest(repo.source()), { message: /a:main or b:main/ });
});

test('a checksum names its commit, and each ^ the parent', async (t) => {
  const repo = temporaryRepository(t);
  const second = marked(repo, 'second', { parent: marked(repo, 'first') });
  marked(repo, 'third', { parent: second });
  const refs = ['main', second, 'main^', 'main^^', `${second}^`];
  t.deepEqual(await Promise.all(refs.map((ref) => markOf(repo.source(ref)))), [
    'third',
    'second',
    'second',
    'first',
    'first',
  ]);
  await t.throwsAsync(digest(repo.source('main^^^')), { code: 'NOT_FOUND', message: /has no parent/ });
});

test('an unknown ref, or one that leaves refs/, gets a list of those there are', async (t) => {
  const repo = temporaryRepository(t);
  repo.write('outside', marked(repo, 'a'));
  for (const ref of ['other', '../../outside', ''])
    await t.throwsAsync(digest(repo.source(ref)), { code: 'NOT_FOUND', message: /the repository has main$/ });
});

test('a ref that holds no checksum is refused with its file', async (t) => {
  const repo = temporaryRepository(t);
  repo.setRef(ABSENT.slice(1));
  await refuses(t, repo, 'refs/heads/main', /does not hold a commit's checksum/);
});

test('refs and objects are found in a parent repository of another mode', async (t) => {
  const parent = temporaryRepository(t, { mode: 'bare-user-only' });
  const child = temporaryRepository(t, { parent: parent.path });
  marked(parent, 'inherited', { ref: 'heads/old' });
  child.addCommit(
    child.addTree([
      ['a', parent.addFile('theirs')],
      ['b', child.addFile('ours')],
    ]),
  );
  rmSync(child.pathOf(child.meta, 'dirmeta'));
  t.is(await markOf(child.source('old')), 'inherited');
  t.regex(String(await collect(dump(child.source()))), /^\/a .* theirs -\n\/b .* ours -$/m);
});

test('a repository that is its own parent is refused', async (t) => {
  const { path } = temporaryRepository(t);
  await t.throwsAsync(digest(new Repository(path, { parent: path }).source()), { message: /circle/ });
});

test("a repository's path may hold a colon", async (t) => {
  const repo = new Repository(`${temporaryRepository(t).path}/a:b`);
  marked(repo, 'found', { ref: 'remotes/origin/main' });
  t.is(await markOf(repo.source('origin:main')), 'found');
});
