// Compares us with the ostree in REFERENCE_BIN, which must have been built with composefs.
import { chmodSync, lchownSync, linkSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from '../../../dist/index.js';
import { noise } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { seeded } from '../../helpers/random.js';
import { workspace } from '../../helpers/workspace.js';

const { REFERENCE_BIN, REFERENCE_ROOT } = process.env;
const OSTREE = REFERENCE_BIN && resolve(REFERENCE_BIN, 'ostree');
const NEEDS = ['ostree in REFERENCE_BIN', 'root', 'user xattrs'];
const compared = needs(...NEEDS);

const NAMES = [
  'a',
  'B',
  'a b',
  'a.b',
  'a-b',
  '...',
  '-',
  '00',
  'ff',
  'usr',
  'etc',
  'var',
  'boot',
  'sysroot',
  '.wh.a',
  '.ostree-wh.a',
  'new\nline',
  'back\\slash',
  'é',
  '～',
  '😀',
  'n'.repeat(255),
];
const SIZES = [0, 1, 29, 30, 63, 64, 65, 4095, 4096, 4097, 70_000];
const LARGE = [(512 << 10) - 1, 512 << 10, (512 << 10) + 1, (4 << 20) + 1];
const XATTRS = [
  'user.a',
  'user.b',
  'user.overlay.a',
  'trusted.a',
  'trusted.overlay.opaque',
  'security.selinux',
  'security.a',
];

/** Makes the tree, and gives its xattrs as `setfattr --restore` takes them. A plain one fits bare-user-only. */
function writeRandomTree(root, seed, isPlain) {
  const { below, chance, pick, bytes } = seeded(seed);
  const [directories, files, taken, listing] = [[root], [], new Set(), []];
  function decorate(path, isSymlink) {
    if (!isPlain && chance(0.4)) lchownSync(path, pick([0, 1, 1000, 70_000, 4e9]), pick([0, 42, 65_536]));
    if (!isSymlink) chmodSync(path, (below(0o10000) & (isPlain ? 0o755 : 0o7777)) | (isPlain ? 0o400 : 0));
    const names = XATTRS.filter(
      (name) => !isPlain && chance(0.15) && !(isSymlink && name.startsWith('user.')),
    );
    const valueOf = (data) => (data.length === 0 ? '""' : `0x${data.toString('hex')}`);
    const escaped = path.replaceAll('\\', '\\134').replaceAll('\n', '\\012');
    const lines = names.map((name) => `${name}=${valueOf(bytes(pick([0, 1, 1, 30, 300])))}\n`);
    if (lines.length > 0) listing.push(`# file: ${escaped}\n${lines.join('')}\n`);
  }
  mkdirSync(root);
  decorate(root);
  for (let left = below(60); left > 0; left--) {
    const path = join(pick(directories), pick(NAMES));
    if (taken.has(path) || Buffer.byteLength(path) > 2000) continue;
    taken.add(path);
    const kind = pick(['directory', 'file', 'file', 'symlink', files.length > 0 ? 'hardlink' : 'file']);
    if (kind === 'hardlink') linkSync(pick(files), path);
    else if (kind === 'symlink') symlinkSync(pick([...NAMES, '/', '../a', 'x/'.repeat(500)]), path);
    else if (kind === 'directory') mkdirSync(path);
    else writeFileSync(path, noise(pick(chance(0.02) ? LARGE : SIZES), below(3)));
    if (kind !== 'hardlink') decorate(path, kind === 'symlink');
    (kind === 'directory' ? directories : files).push(path);
  }
  return listing.join('');
}

/** Commits the tree, and holds our images of the commit and of the tree to ostree's. */
async function compare(t, w, tree, mode, label, { flags = '', options = {} } = {}) {
  const script = `rm -rf repo theirs; "$OSTREE" init --repo=repo --mode=${mode}
    "$OSTREE" commit --repo=repo --fsync=false -b os ${flags} --tree=dir="$TREE"
    "$OSTREE" checkout --repo=repo --composefs os theirs`;
  await w.sh(script, { env: { OSTREE, TREE: tree } });
  for (const [source, more] of [
    [`ostree:${w.path('repo')}:os`, {}],
    [tree, options],
  ]) {
    await build(source, w.path('ours'), { profile: 'ostree', ...more });
    t.true(w.read('ours').equals(w.read('theirs')), `${label}, ${mode}, from ${source}`);
  }
}

compared(
  '200 random trees give the image that ostree gives, from the commit and from the directory',
  async (t) => {
    const w = workspace(t);
    const modes = ['archive', 'bare', 'bare-user', 'bare-user-only'];
    const changes = [
      { flags: '--owner-uid=0 --owner-gid=0', options: { allRoot: true } },
      { flags: '--no-xattrs', options: { skipXattrs: true } },
    ];
    for (let seed = 0; seed < 200; seed++) {
      const [tree, mode] = [w.path('tree'), modes[seed % modes.length]];
      w.write('xattrs', writeRandomTree(tree, seed, mode === 'bare-user-only'));
      await w.ok('setfattr -h --restore=xattrs');
      await compare(t, w, tree, mode, `seed ${seed}`, changes[seed % 9]);
      await w.ok('rm -rf tree');
    }
  },
);

needs(...NEEDS, 'REFERENCE_ROOT')('a real root gives the image that ostree gives', async (t) => {
  t.timeout(20 * 60_000);
  const w = workspace(t);
  for (const mode of ['bare', 'archive']) await compare(t, w, resolve(REFERENCE_ROOT), mode, 'the root');
});
