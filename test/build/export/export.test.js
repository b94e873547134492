import test from 'ava';
import { readFileSync } from 'node:fs';
import { noise, objectOf, writeFiles } from '../../helpers/data.js';
import { imageOf } from '../../helpers/images.js';
import { ENGINES, MOUNTS, needs } from '../../helpers/needs.js';
import { EXPECTED, ROOT_LINE, unpackVector, vectorPath } from '../../helpers/vectors.js';
import { DESCRIBE, workspace } from '../../helpers/workspace.js';

const BUILD = `${unpackVector('tree-0', 'tree')} cfs build tree image --store store --hardlinks\n`;

for (const name of Object.keys(EXPECTED.trees)) {
  test(`${name}: a tar export is reproducible, and builds to the same digest`, async (t) => {
    const w = workspace(t);
    await w.ok([
      'cfs',
      'build',
      vectorPath(`trees/${name}.tar.gz`),
      'image',
      '--store',
      'store',
      '--hardlinks',
    ]);
    await w.sh(
      'cfs export image one --store store --format tar; cfs export image - --store store --format tar | cmp - one',
    );
    t.is(await w.ok('cfs digest one --hardlinks'), EXPECTED.trees[name]['--hardlinks']);
  });
}

needs('root', 'getfattr')('GNU tar unpacks a tar export to the source', async (t) => {
  const w = workspace(t);
  await w.sh(
    `${BUILD} mkdir out; cfs export image - --store store --format tar | tar --xattrs --xattrs-include='*' --numeric-owner -xpC out`,
  );
  t.is(await w.sh(`${DESCRIBE} describe out`), await w.sh(`${DESCRIBE} describe tree`));
});

for (const { engine, env, need } of ENGINES) {
  needs(
    need,
    'root',
    'getfattr',
    'setfacl',
  )(`${engine}: a directory export is the source again, new or in place`, async (t) => {
    const w = workspace(t, env);
    await w.sh(`${BUILD} mkdir -p parent/empty; setfacl -R -d -m u:5:rwx parent`);
    for (const out of ['parent/new', 'parent/empty']) {
      t.like(await w.json(`cfs export image ${out} --store store --format directory`), {
        omissions: { length: 0 },
      });
      t.is(await w.sh(`${DESCRIBE} describe ${out}`), await w.sh(`${DESCRIBE} describe tree`));
      t.is(await w.ok(`cfs digest ${out} --hardlinks`), EXPECTED.trees['tree-0']['--hardlinks']);
    }
    await w.fails('cfs export image parent --store store --format directory', 2, /parent is not empty/);
  });
}

needs(
  ...MOUNTS,
  'fsck.erofs',
  'getfattr',
)('an EROFS export is reproducible, passes fsck, and mounts as the source', async (t) => {
  const w = workspace(t);
  await w.sh(
    `${BUILD} cfs export image one --store store --format erofs; cfs export image - --store store --format erofs | cmp - one; fsck.erofs --extract one`,
  );
  t.is(
    await w.unshared(`${DESCRIBE} mkdir mnt; mount -t erofs -o ro,loop one mnt; describe mnt`),
    await w.sh(`${DESCRIBE} describe tree`),
  );
  await w.fails('cfs ls one', 2, /plain EROFS image/);
});

needs('the addon')('without root, a directory export says what it could not restore', async (t) => {
  const w = workspace(t);
  w.write(
    'image',
    imageOf(
      `${ROOT_LINE}/closed 0 40000 2 0 0 0 0.0 - - -\n/closed/suid 1 104755 2 0 0 0 0.0 - x - trusted.t=1\n/link 0 @100644 1 0 0 0 0.0 /closed/suid\n/null 0 20666 1 0 0 259 0.0 - - -\n`,
    ),
  );
  const { omissions, exitCode } = await w.json('cfs export image out --format directory', w.unprivileged());
  t.is(exitCode, 0);
  t.deepEqual(omissions.map(({ what, paths }) => `${what} ${paths.sort()}`).sort(), [
    'device /null',
    'owner /,/closed,/closed/suid',
    'setuid /closed/suid',
    'xattr /closed/suid',
  ]);
  t.is(await w.ok(['stat', '-c', '%a %h', 'out/link']), '755 2');
});

test('a bad object fails the export, and leaves no partial output', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 7);
  await w.sh('cfs build tree image --store store --verity off; mkdir -m 750 empty; printf earlier > file');
  w.write(`store/${objectOf(noise(5006, 6))}`, noise(5006, 'other'));
  for (const [out, format] of [
    ['file', 'tar'],
    ['file', 'erofs'],
    ['new', 'directory'],
    ['empty', 'directory'],
  ]) {
    await w.fails(
      `cfs export image ${out} --store store --format ${format}`,
      1,
      /\/d6\/f6: its object .* does not have the digest/,
    );
  }
  t.deepEqual(
    [w.list(), w.list('empty'), w.text('file'), await w.ok('stat -c %a empty')],
    [['empty', 'file', 'image', 'store', 'tree'], [], 'earlier', '750'],
  );
});

test('a symlink in the image does not lead a directory export outside', async (t) => {
  const w = workspace(t);
  w.write('outside/file', 'mine');
  const before = await w.sh('stat -c "%a %u %Y" outside outside/file');
  w.write(
    'image',
    imageOf(
      `${ROOT_LINE}/a 1 120600 1 5 5 0 7.0 ../outside - -\n/b 1 120600 2 5 5 0 7.0 ${w.path('outside/file')} - -\n/c 0 @100644 1 0 0 0 0.0 /b\n`,
    ),
  );
  await w.ok('cfs export image out --format directory');
  t.is(await w.sh('stat -c "%a %u %Y" outside outside/file'), before);
  t.is(await w.sh('stat -c "%F %h" out/c outside/file'), 'symbolic link 2\nregular file 1');
});

needs('the addon')('a directory export keeps holes', async (t) => {
  const w = workspace(t);
  await w.sh(`mkdir tree; truncate -s 64M tree/sparse; echo end >> tree/sparse; cfs build tree image --store store
    cfs export image out --store store --format directory`);
  t.true(Number(await w.sh('cmp tree/sparse out/sparse; stat -c %b out/sparse')) < 4096);
});

needs('the addon')('a directory export names a time that it cannot set', async (t) => {
  const w = workspace(t);
  await w.sh(`mkdir tree; seq 100 > tree/f; cfs build tree image --store store
    cfs dump image > dump; echo "/far 0 100644 1 $(id -u) $(id -g) 0 5.4000000000 - - -" >> dump; cfs build dump image`);
  const { omissions } = await w.json('cfs export image out --store store --format directory');
  t.deepEqual(
    omissions.map(({ what, paths }) => `${what} ${paths}`),
    ['mtime /far'],
  );
});

for (const { engine, env, need } of ENGINES) {
  needs(need)(
    `${engine}: an EROFS export of a directory stores equal files once, and others apart`,
    async (t) => {
      const w = workspace(t);
      const data = {
        twin: noise(50_000, 1),
        sameSize: noise(50_000, 2),
        linked: noise(60_000, 3),
        alone: noise(70_000, 4),
      };
      for (const [name, bytes] of Object.entries(data)) w.write(`tree/${name}`, bytes);
      await w.sh('cp tree/twin tree/copy; ln tree/linked tree/link');
      await w.ok('cfs export tree out.erofs --compress lz4', { env });
      // Noise does not shrink, so its first block lies in the image as it is.
      const image = readFileSync(w.path('out.erofs'));
      for (const [name, bytes] of Object.entries(data)) {
        const first = image.indexOf(bytes.subarray(0, 4096));
        t.true(first >= 0, name);
        t.is(image.lastIndexOf(bytes.subarray(0, 4096)), first, name);
      }
    },
  );
}
