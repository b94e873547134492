// A repository that cfsctl 0.9.4 made, collected, and called sound with "fsck" and "oci fsck". It has two container
// images that share a configuration, an ostree commit, and a tree with xattrs that are named like a whiteout's marks.
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

async function repository(t) {
  const w = workspace(t);
  await w.ok(['tar', '-xf', `${PROJECT}/fixtures/cfsctl-repository.tar.gz`]);
  return w;
}

needs('the addon')('it passes, and fails without any one of its objects', async (t) => {
  const w = await repository(t);
  t.like(await w.json('cfs store verify repo'), { ok: true, faults: [] });
  t.like(await w.json('cfs store stats repo'), { unused: { objects: 0 } });
  const passed = await w.sh(`for object in repo/objects/*/*; do
    mv $object aside; ! cfs store verify repo >/dev/null 2>&1 || echo $object; mv aside $object; done`);
  t.is(passed, '');
});

needs('the addon')("a tree's own xattrs are read back from beside a whiteout's marks", async (t) => {
  const w = await repository(t);
  const image = 'repo/images/refs/marks';
  t.like(await w.json(`cfs verify ${image} --strict`), { ok: true, checks: { canonical: 'passed' } });
  const lines = await w.ok(`cfs dump ${image}`);
  t.regex(lines, /^\/d .* - trusted.overlay.opaque=y user.overlay.opaque=x$/m);
  t.regex(lines, /^\/d\/w 0 20644 .* - trusted.overlay.whiteout=z$/m);
});
