import { statSync } from 'node:fs';
import test from 'ava';
import { checkedObjects, noise, objectOf, verity, writeFiles } from '../../helpers/data.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { ROOT_LINE } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

for (const { engine, env, need } of ENGINES) {
  needs(need)(`${engine}: files over 64 bytes go in once, readable by all whatever the umask`, async (t) => {
    const w = workspace(t, env);
    const files = [noise(65), noise(2 ** 20 + 1)];
    files.forEach((data, index) => w.write(`tree/${index}`, data));
    const objects = files.map((data) => objectOf(data)).sort();
    w.write('tree/inline', noise(64));
    await w.sh(
      'cp tree/0 tree/copy; chmod 4700 tree/0; umask 077; cfs build tree image --store new/store; tar -cC tree . | cfs build - image --store new/from-tar',
    );
    for (const store of ['new/store', 'new/from-tar']) {
      t.deepEqual(checkedObjects(w.path(store)), objects);
      t.is(await w.sh(`find ${store} -printf '%y %m\n' | sort -u`), 'd 755\nf 644');
    }
    const again = await w.json('cfs build tree image --store new/store');
    t.like(again, {
      digest: verity(w.read('image')),
      entries: 5,
      formatVersion: 0,
      objects: { added: 0, reused: 2, missing: 0 },
    });
  });

  needs(need)(`${engine}: an object of the wrong size, or a symlink in its place, is replaced`, async (t) => {
    const w = workspace(t, env);
    const objects = writeFiles(w, 'tree', 3);
    await w.sh(
      `cfs build tree image --store store; : > store/${objects[0]}; mv store/${objects[1]} moved; ln -s $PWD/moved store/${objects[1]}`,
    );
    t.like(await w.json('cfs build tree image --store store'), { objects: { added: 2, reused: 1 } });
    t.deepEqual(checkedObjects(w.path('store')), objects);
  });

  needs(need)(`${engine}: builds that share a store all finish`, async (t) => {
    const w = workspace(t, env);
    const objects = writeFiles(w, 'tree', 300);
    const digests = await Promise.all(
      [1, 2, 3, 4].map((number) => w.ok(`cfs build tree image-${number} --store store`)),
    );
    t.is(new Set(digests).size, 1);
    t.deepEqual(checkedObjects(w.path('store')), objects);
    t.false(w.list('store').some((name) => name.startsWith('.')));
  });

  needs(
    need,
    'a mount namespace',
    'xfs',
    'mkfs.xfs',
    'filefrag',
  )(`${engine}: on xfs, objects share extents with their sources`, async (t) => {
    const w = workspace(t, env);
    const data = noise(300_000);
    w.write('data', data);
    const extents =
      await w.unshared(`truncate -s 320M disk; mkfs.xfs -q disk; mkdir mnt; mount -o loop disk mnt; mkdir mnt/tree; cp data mnt/tree
      cfs build mnt/tree image --store mnt/store >/dev/null; filefrag -v mnt/tree/data mnt/store/${objectOf(data)} | grep -E '^ +0:'`);
    const [source, object] = extents.split('\n');
    t.regex(object, /shared/);
    t.is(object, source);
  });
}

needs('the addon')('a sparse file stays sparse, from a directory and from a tar', async (t) => {
  const w = workspace(t);
  await w.sh(
    'mkdir tree; truncate -s 3M tree/f; echo x >> tree/f; truncate -s 9M tree/f; cfs build tree image --store a; tar -cSC tree . | cfs build - image --store b',
  );
  for (const store of ['a', 'b']) {
    t.deepEqual(checkedObjects(w.path(store)), [objectOf(w.read('tree/f'))]);
    t.true(statSync(w.path(`${store}/${objectOf(w.read('tree/f'))}`)).blocks < 512);
  }
});

test('a build from a dump says which of its objects the store lacks', async (t) => {
  const w = workspace(t);
  const line = (name, data) =>
    `/${name} ${data.length} 100644 1 0 0 0 0.0 ${objectOf(data)} - ${verity(data)}\n`;
  w.write(`store/${objectOf(noise(100))}`, noise(100));
  w.write('dump', ROOT_LINE + line('here', noise(100)) + line('absent', noise(200)));
  await w.fails(
    'cfs build dump image --store store',
    0,
    /^3 entries, 0 objects added, 1 reused, 1 missing from the store, format 0/,
  );
});

needs('a mount namespace')(
  '--verity=require names the filesystem that lacks it, and publishes nothing',
  async (t) => {
    const w = workspace(t);
    writeFiles(w, 'tree', 1);
    const output = await w.unshared(`mkdir mnt; mount -t tmpfs none mnt
    cfs build tree mnt/image --store mnt/store --verity require 2>&1 || echo $?
    cfs build tree mnt/image --verity require 2>&1 || echo $?
    find mnt -type f; cfs build tree mnt/image --store mnt/store 2>&1 >/dev/null`);
    t.regex(
      output,
      /^cfs: cannot enable fs-verity on mnt\/store\/\S+ the tmpfs filesystem at \S+mnt, .*\n2\ncfs: cannot enable fs-verity on mnt\/image: the tmpfs .*\n2\n.* fs-verity not available$/,
    );
  },
);
