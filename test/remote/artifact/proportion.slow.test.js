// What an artifact costs: after many pushes with --base, for a huge tree, and in a compressed archive.
import { readFileSync, rmSync } from 'node:fs';
import fc from 'fast-check';
import test from 'ava';
import { packSizer } from '../../../dist/remote/artifact/pack-writer.js';
import { reusePacks } from '../../../dist/remote/artifact/reuse.js';
import { build, pull, push } from '../../../dist/index.js';
import { checkedObjects, noise, writeFiles } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { isolated } from '../../helpers/registry-setting.js';

test('after any chain of pushes with --base, an artifact is at most twice the size of a fresh one', async (t) => {
  const w = isolated(t);
  const [image, store, layout] = [w.path('image'), w.path('objects'), `oci:${w.path('layout')}`];
  const sizeOf = ({ manifestDigest }) => {
    const manifest = w.read(`layout/blobs/${manifestDigest.replace(':', '/')}`);
    return JSON.parse(manifest).layers.reduce((sum, { size }) => sum + size, manifest.length);
  };
  const edit = fc.tuple(fc.nat(11), fc.constantFrom(100, 3000, 200_000));
  const versions = fc.sample(fc.array(edit, { minLength: 1, maxLength: 4 }), { seed: 1, numRuns: 25 });
  let reused = 0;
  for (const [version, edits] of versions.entries()) {
    for (const [file, size] of edits) w.write(`tree/${file}`, noise(size, `${version} ${file}`));
    w.write(`tree/note${version}`, noise(100, version));
    await build(w.path('tree'), image, { store });
    const chained = await push(image, `${layout}:chain`, {
      store,
      base: version > 0 ? `${layout}:chain` : undefined,
    });
    t.true(
      sizeOf(chained) <= 2 * sizeOf(await push(image, `${layout}:fresh`, { store })),
      `version ${version}`,
    );
    reused += chained.reused.objects;
  }
  t.true(reused > 0);
  t.like(await pull(`${layout}:chain`, w.path('got.cfs'), { store: w.path('got') }), { ok: true });
});

test('of a base with too many packs, the 200 largest are kept', async (t) => {
  const packs = Array.from({ length: 498 }, (_, index) => ({
    objects: [{ digest: String(index).padStart(64, '0'), offset: 0, length: 1000 + index }],
  }));
  const lacking = new Set(packs.map(({ objects }) => objects[0].digest));
  t.deepEqual(await reusePacks(packs, lacking, async () => true, {}), packs.slice(298));
  t.is(lacking.size, 298);
});

test('a tree of any size has under 270 packs', (t) => {
  for (const packsBefore of [0, 127, 200])
    for (const bytes of [2e9, 8e9, 1e12, 1e15]) {
      const sizeOfPack = packSizer();
      let count = packsBefore;
      for (let left = bytes; left > 0; count++) left -= sizeOfPack(count, left);
      t.true(count < 270, `${bytes} bytes give ${count} packs`);
    }
});

async function compressedArchive(t) {
  const w = isolated(t);
  const objects = writeFiles(w, 'tree', 4, 16 << 20);
  await w.sh(
    'cfs build tree image --store objects; cfs push image oci-archive:- --store objects | gzip -1 >a.tar.gz',
  );
  for (const name of ['tree', 'objects']) rmSync(w.path(name), { recursive: true });
  return { w, objects };
}

needs('strace')('a pull reads a compressed archive once', async (t) => {
  const { w } = await compressedArchive(t);
  await w.ok(
    'strace -ff -qq -o trace -P a.tar.gz -e trace=read,pread64 cfs pull oci-archive:a.tar.gz got.cfs --store got',
  );
  const counts = w
    .list()
    .filter((name) => name.startsWith('trace.'))
    .flatMap((name) => w.text(name).match(/(?<== )\d+$/gm) ?? []);
  t.is(
    counts.reduce((sum, count) => sum + Number(count), 0),
    readFileSync(w.path('a.tar.gz')).length,
  );
});

test('a compressed archive is still read where TMPDIR cannot be written', async (t) => {
  const { w, objects } = await compressedArchive(t);
  const { stderr } = await w.run('cfs pull oci-archive:a.tar.gz got.cfs --store got', {
    env: { TMPDIR: w.path('absent') },
  });
  t.regex(stderr, /a.tar.gz is unpacked again for each part/);
  t.deepEqual(checkedObjects(w.path('got')), objects);
});
