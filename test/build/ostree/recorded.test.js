// Commits that ostree wrote: their images and their seals. Also what no commit can hold.
import { copyFileSync, readFileSync } from 'node:fs';
import test from 'ava';
import { build, check, checkCommit, digest } from '../../../dist/index.js';
import { tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { factsOf, KEYS, MODE_NEEDS, PLAIN, RECORDED, unpack } from '../../helpers/ostree.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const PROFILE = { profile: 'ostree' };

for (const [mode, refs] of Object.entries(RECORDED.repositories)) {
  needs(...MODE_NEEDS[mode])(`${mode}: every ref gives ostree's image`, async (t) => {
    const w = workspace(t);
    const repo = await unpack(w, mode);
    for (const [ref, { verity }] of Object.entries(refs)) {
      await build(`ostree:${repo}:${ref}`, w.path('image'), { ...PROFILE, threads: 1 });
      t.deepEqual(factsOf(w.read('image')), verity, ref);
    }
  });

  needs(...MODE_NEEDS[mode])(
    `${mode}: every ref has the recorded verdict on its digest and signatures`,
    async (t) => {
      const w = workspace(t);
      const [repo, publicKey] = [await unpack(w, mode), w.write('keys', Object.values(KEYS).join('\n'))];
      for (const [ref, { commit, storedDigest, verity, signedBy }] of Object.entries(refs)) {
        const { faults, ...result } = await checkCommit(`ostree:${repo}:${ref}`, { publicKey, threads: 1 });
        const kinds = [
          storedDigest !== verity.digest && 'image-digest',
          signedBy.length === 0 && 'bad-signature',
        ].filter(Boolean);
        t.deepEqual(
          { ...result, signedBy: result.signedBy.toSorted(), kinds: faults.map(({ kind }) => kind) },
          {
            ok: kinds.length === 0,
            commit,
            sealedBy: commit,
            expected: storedDigest,
            digest: verity.digest,
            signedBy: signedBy.map((name) => KEYS[name]).sort(),
            kinds,
          },
          ref,
        );
      }
    },
  );
}

for (const [what, entry, message] of [
  ['a device', { name: 'odd', type: '3', device: [1, 3] }, /\/odd.*cannot hold a .*device.*--skip-devices/],
  ['a FIFO', { name: 'odd', type: '6' }, /\/odd.*cannot hold a fifo/i],
  ['a name that is not UTF-8', { name: 'x', pax: { path: 'odd\xff' } }, /\/odd\\xff.*name that is not UTF-8/],
  [
    'a target that is not UTF-8',
    { name: 'odd', type: '2', pax: { linkpath: '\xff' } },
    /\/odd.*target that is not UTF-8/,
  ],
])
  test(`the profile refuses ${what}, with its path`, async (t) => {
    await t.throwsAsync(digest(workspace(t).write('tar', tarOf([entry])), PROFILE), { message });
  });

test('a stored pin of format 3 still checks', async (t) => {
  const w = workspace(t);
  await unpack(w, 'bare-user-only');
  for (const name of ['pin-3.json', 'pin-3.manifest'])
    copyFileSync(`${PROJECT}/fixtures/formats/${name}`, w.path(name));
  t.like(JSON.parse(readFileSync(w.path('pin-3.json'))), { pinVersion: 3, digest: PLAIN.verity.digest });
  t.like(await check({ pin: w.path('pin-3.json') }), { ok: true });
});
