// An update that is large enough for several groups of patches.
import test from 'ava';
import { build, push } from '../../../dist/index.js';
import { readPatchList, SEGMENT } from '../../helpers/artifact-format.js';
import { checkedObjects, noise, objectOf } from '../../helpers/data.js';
import { flipped, revised } from '../../helpers/versions.js';
import { cleanUp, machine, origin, registryWith, tagged } from './delta-setting.js';
import { until } from '../../helpers/until.js';

// No two fit in one bundle, and the last takes two. They repeat, so that they are quick to pack.
const OLD = [SEGMENT / 2, SEGMENT / 2, SEGMENT].map((size, seed) =>
  Buffer.alloc(size + 9, noise(20_011, seed)),
);
const NEXT = OLD.map((data, seed) => revised(data, seed));
const OBJECTS = NEXT.map((data) => objectOf(data));

for (const [name, files] of Object.entries({ old: OLD, next: NEXT })) {
  files.forEach((data, index) => origin.write(`${name}/${index}`, data));
  await build(origin.path(name), origin.path(`${name}.cfs`), { store: origin.path(`${name}-store`) });
}
const store = ['old-store', 'next-store'].map(origin.path);
await push(origin.path('old.cfs'), tagged('old'), { store });
const pushNext = (tag, threads) =>
  push(origin.path('next.cfs'), tagged(tag), { store, base: tagged('old'), delta: true, threads });
const { digest, manifestDigest } = await pushNext('next', 3);

async function setting(t) {
  const [w, registry] = [machine(t), await registryWith(t, 'next')];
  await w.ok(['cp', '-r', store[0], 'store']);
  return { w, registry, ...readPatchList(registry.dataOf('patch-list')) };
}

const lacking = (w) => OBJECTS.filter((name) => !w.exists(`store/${name}`));

test.after.always(cleanUp);

test('one thread writes the same bytes as three', async (t) => {
  t.like(await pushNext('again', 1), { manifestDigest, deltas: [{ patched: { objects: 3 } }] });
});

test('a damaged bundle spoils only its own group', async (t) => {
  const { w, registry, groups } = await setting(t);
  registry.spoil('patches', (data) => flipped(data, groups[1].offset + 4));
  t.like(await w.pull(registry.name, { digest }), {
    ok: true,
    patched: { objects: 2, bytes: NEXT[0].length + NEXT[2].length },
  });
  t.deepEqual(
    checkedObjects(w.path('store')).filter((name) => OBJECTS.includes(name)),
    OBJECTS.toSorted(),
  );
});

test('a pull that was killed does not download the applied groups again', async (t) => {
  const { w, registry, groups } = await setting(t);
  const isPatches = ({ reference }) => reference === registry.layer('patches').digest;
  registry.habit = async (call, usual) => {
    if (!isPatches(call)) return undefined;
    const { status, headers, body } = await usual();
    call.response.writeHead(status, { ...headers, 'content-length': body.length });
    call.response.write(body.subarray(0, groups[2].offset + 40));
    return 'handled';
  };
  const running = w.run(`cfs pull ${registry.name} app.cfs --store store`);
  await until(() => running.exitCode !== null || lacking(w).length !== 3);
  running.kill('SIGKILL');
  t.is((await running).signal, 'SIGKILL');

  const left = lacking(w).length;
  Object.assign(registry, { habit: undefined, calls: [] });
  t.like(await w.pull(registry.name, { digest }), { ok: true, patched: { objects: left } });
  t.deepEqual(
    registry.calls.filter(isPatches).map(({ headers }) => parseInt(headers.range.slice('bytes='.length))),
    [groups[3 - left].offset],
  );
  t.deepEqual(
    checkedObjects(w.path('store')).filter((name) => OBJECTS.includes(name)),
    OBJECTS.toSorted(),
  );
});
