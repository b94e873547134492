import test from 'ava';
import fc from 'fast-check';
import { diff, Tree } from '../../../dist/index.js';
import { writeFiles } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { ROOT_LINE, unpackVector, vectorImage, vectorPath } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

const node = fc.record({
  kind: fc.constantFrom('file', 'symlink', 'device', 'fifo', 'directory'),
  mode: fc.nat(0o777),
  uid: fc.nat(70_000),
  gid: fc.nat(3),
  mtime: fc.record({ seconds: fc.integer({ min: -9, max: 9 }), nanoseconds: fc.nat(2) }),
  value: fc.nat(200),
  label: fc.nat(2),
  parent: fc.nat(),
});

/** The last node is never a parent, so it can change its type or go. */
function treeOf(nodes) {
  const [tree, directories, paths] = [new Tree(), [''], []];
  nodes.forEach(({ kind, value, label, parent, alsoNamed, ...rest }, index) => {
    const path = `${directories[parent % directories.length]}/n${index}`;
    const metadata = { ...rest, xattrs: label ? { 'user.label': String(label) } : {} };
    if (kind === 'file') tree.addFile(path, 'x'.repeat(value), metadata);
    if (kind === 'symlink') tree.addSymlink(path, `to-${value}`, metadata);
    if (kind === 'device') tree.addDevice(path, { type: 'block-device', major: 1, minor: value }, metadata);
    if (kind === 'fifo') tree.addFifo(path, metadata);
    if (kind === 'directory') tree.addDirectory(path, metadata) && directories.push(path);
    if (alsoNamed) tree.addHardlink(alsoNamed, path);
    paths.push(path);
  });
  return { tree, paths };
}

const EDITS = {
  mode: ({ mode }) => ({ mode: mode ^ 0o4000 }),
  owner: ({ gid }) => ({ gid: gid + 1 }),
  mtime: ({ mtime }) => ({ mtime: { ...mtime, nanoseconds: mtime.nanoseconds + 1 } }),
  xattr: ({ label }) => ({ label: (label + 1) % 3 }),
  value: ({ value }) => ({ value: value + 1 }),
  type: ({ kind }) => ({ kind: kind === 'fifo' ? 'file' : 'fifo' }),
};
const VALUE_FIELDS = { file: 'content', symlink: 'target', device: 'device' };

test('one random change to a tree is exactly what diff reports', async (t) => {
  const edit = fc.constantFrom(...Object.keys(EDITS), 'remove', 'link');
  const property = fc.asyncProperty(
    fc.array(node, { minLength: 1, maxLength: 12 }),
    fc.nat(),
    edit,
    async (nodes, choice, name) => {
      const index = ['type', 'remove'].includes(name) ? nodes.length - 1 : choice % nodes.length;
      const { kind } = nodes[index];
      fc.pre(name === 'value' ? kind in VALUE_FIELDS : name !== 'link' || kind !== 'directory');
      const edited =
        name === 'remove'
          ? nodes.slice(0, -1)
          : nodes.with(index, {
              ...nodes[index],
              ...(name === 'link' ? { alsoNamed: '/z' } : EDITS[name](nodes[index])),
            });
      const { tree, paths } = treeOf(nodes);
      const { changes, reasons, same } = await diff(tree, treeOf(edited).tree);

      const expected = {
        remove: [`removed ${paths[index]} `],
        link: [`changed ${paths[index]} hardlinks`, 'added /z '],
      };
      const field = name === 'value' ? VALUE_FIELDS[kind] : name;
      t.deepEqual(
        changes.map((change) => `${change.kind} ${change.path} ${change.fields.map((one) => one.field)}`),
        expected[name] ?? [`changed ${paths[index]} ${field}`],
      );
      t.deepEqual([same, reasons], [false, []]);
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 300 });
});

test('each changed field shows both values', async (t) => {
  const w = workspace(t);
  w.write(
    'a',
    `${ROOT_LINE}/c 0 20644 1 0 0 259 0.0 - - -\n/f 2 100644 1 0 0 0 1.5 - hi - user.k=\\x00\n/l 1 120777 1 0 0 0 0.0 x - -\n/old 0 10644 1 0 0 0 0.0 - - -\n`,
  );
  w.write(
    'b',
    `${ROOT_LINE}/c 0 60644 1 0 0 2049 0.0 - - -\n/f 2 100600 2 1 2 0 2.0 - ho - security.s=t\n/l 1 120777 1 0 0 0 0.0 y - -\n/new 0 40755 1 0 0 0 0.0 - - -\n`,
  );
  const { stdout, exitCode } = await w.run('cfs diff a b --show-private');
  t.is(exitCode, 1);
  t.regex(stdout, /^5 paths differ: 1 added, 1 removed, 3 changed\n/m);
  t.deepEqual(
    stdout
      .split('\n\n')[2]
      .split('\n')
      .map((line) => line.trim()),
    [
      '~ /c',
      'type: character-device -> block-device',
      'device: 1:3 -> 8:1',
      'mode 0644, owner 0:0',
      '~ /f',
      'mode: 0644 -> 0600',
      'owner: 0:0 -> 1:2',
      'mtime: 1.000000005 -> 2',
      'content: "hi" -> "ho"',
      'xattr security.s: (none) -> "t"',
      'xattr user.k: "\\x00" -> (none)',
      'nlink: 1 -> 2',
      '~ /l',
      'target: x -> y',
      '+ /new (directory)',
      'mode 0755, owner 0:0',
      '- /old (fifo)',
    ],
  );
});

/** The dumps `a` and `b`, which differ in 5,000 mtimes and one mode. */
function withManyMtimes(t) {
  const w = workspace(t);
  const dump = (time, mode) =>
    `${ROOT_LINE}${Array.from({ length: 5000 }, (_, index) => `/d${index} 0 40755 2 0 0 0 ${time}.0 - - -\n`).join('')}/z 0 ${mode} 1 0 0 0 0.0 - - -\n`;
  w.write('a', dump(10, 100644));
  w.write('b', dump(20, 100600));
  return w;
}

test('5,000 changed mtimes take one line, and do not hide the one real change', async (t) => {
  const w = withManyMtimes(t);
  const { stdout } = await w.run('cfs diff a b');
  t.regex(stdout, /^ +mtime +5,000 directories +\(goes away with --clamp-mtime=10, .*--use-epoch/m);
  t.regex(stdout, /~ \/z\n +mode: 0644 -> 0600\n... and 4,997 more paths; --all lists them$/);
  t.true(stdout.split('\n').length < 15);
});

test('--all lists every changed path', async (t) => {
  const w = withManyMtimes(t);
  t.is((await w.run('cfs diff a b --all')).stdout.match(/^~/gm).length, 5001);
});

test('--ignore leaves out the changes of a field', async (t) => {
  const w = withManyMtimes(t);
  t.is((await w.json('cfs diff a b --ignore mtime')).changes.length, 1);
  t.like(await w.run('cfs diff a b --ignore mtime --ignore mode'), { exitCode: 0, stdout: '' });
});

test('--ignore of an unknown field lists the fields', async (t) => {
  const w = withManyMtimes(t);
  await w.fails('cfs diff a b --ignore colour', 2, /the fields are type, mode/);
});

test('every option that diff suggests does remove the difference', async (t) => {
  const w = workspace(t);
  const line = (fields) => `/ 0 40755 2 5 6 0 0.0 - - -\n/f 0 100644 1 ${fields}\n`;
  w.write('a', line('5 6 0 100.0 - - -'));
  const variants = [
    '5 6 0 200.7 - - -',
    '9 6 0 100.0 - - -',
    '9 9 0 100.0 - - -',
    '5 6 0 100.0 - - - security.selinux=x',
    '5 6 0 100.0 - - - user.x=y',
    '5 6 0 100.0 - - -\n/null 0 20666 1 0 0 259 0.0 - - -',
  ];
  for (const variant of variants) {
    w.write('b', line(variant));
    const [cause, ...others] = (await w.json('cfs diff a b')).causes;
    t.true(cause.options.length > 0 && others.length === 0, variant);
    for (const option of cause.options)
      t.is((await w.run(`cfs diff a b ${option}`)).exitCode, 0, `${variant} ${option}`);
  }
});

test('a directory against an image that kept its hardlinks is told of --hardlinks', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 1);
  await w.sh('ln tree/d0/f0 tree/link; cfs build tree image --hardlinks');
  t.like(await w.json('cfs diff tree image'), {
    causes: [{ cause: 'hardlinks', count: 2, options: ['--hardlinks'] }],
    changes: [{ fields: [{ before: 'not linked', after: 'one inode for /d0/f0, /link' }] }],
  });
  await w.ok('cfs diff tree image --hardlinks');
});

test('equal trees with different digests are explained', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 2);
  await w.sh(
    'cfs build tree plain; cfs build tree newer --min-version 1; cfs build tree wider --hash sha512',
  );
  w.write('padded', w.read('plain').fill(1, 500, 501));
  const [file, link] = ['0 100644 2 0 0 0 0.0 - - -', '0 @100644 1 0 0 0 0.0'];
  w.write('a-first', `${ROOT_LINE}/a ${file}\n/b ${file}\n/c ${link} /a\n`);
  w.write('c-first', `${ROOT_LINE}/c ${file}\n/b ${file}\n/a ${link} /c\n`);
  await w.ok('cfs build c-first c-image');
  for (const [pair, reason] of [
    ['plain newer', 'format-version'],
    ['tree wider', 'hash'],
    ['a-first c-image', 'primary-name'],
    ['plain padded', 'encoding'],
  ]) {
    const result = await w.json(`cfs diff ${pair}`);
    t.deepEqual(
      [result.exitCode, result.changes, result.reasons.map((one) => one.reason)],
      [1, [], [reason]],
    );
  }
  t.regex(
    (await w.run('cfs diff a-first c-image')).stdout,
    /^The trees are equal, but the digests are not:\n.* primary name \/a in one and \/c in the other/,
  );
});

test("each vector's dump shows no difference from the C tool's image", async (t) => {
  const w = workspace(t);
  for (const name of ['whiteouts', 'hardlinks', 'ignored-fields', 'overlay-xattrs', 'random-3']) {
    t.like(
      await diff(vectorPath(`dumps/${name}.dump`), w.write('image', vectorImage(name))),
      { same: true },
      name,
    );
  }
});

needs('root')('a directory against its own image shows no difference, whiteouts included', async (t) => {
  const w = workspace(t);
  await w.sh(`${unpackVector('tree-0', 'tree')} cfs build tree image`);
  t.like(await w.run('cfs diff tree image'), { exitCode: 0, stdout: '', stderr: 'no difference' });
});
