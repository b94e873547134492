// Whatever a mirror fails to give is asked of the next place. The tests share one registries.conf, so they take turns.
import { writeFileSync } from 'node:fs';
import test from 'ava';
import { build, digest, fetchObjects } from '../../../dist/index.js';
import { checkedObjects, noise } from '../../helpers/data.js';
import { digestOf, mockRegistry, refusal } from '../../helpers/mock-registry.js';
import { blob } from '../../helpers/oci.js';
import { serve } from '../../helpers/servers.js';
import {
  cleanUp,
  DIGESTS,
  machine,
  objectsOf,
  origin,
  pushVersion,
  registryWith,
} from '../artifact/delta-setting.js';
import { isolated } from '../../helpers/registry-setting.js';

// A container image whose two layers are plain tars, so that only their digests can show damage.
const LAYERS = [];
for (const folder of ['v1', 'v2']) {
  await origin.ok(`tar -cf ${folder}.tar ${folder}`);
  LAYERS.push(blob(origin, 'layer.v1.tar', origin.read(`${folder}.tar`)));
}
const PLATFORM = { os: 'linux', architecture: 'amd64' };
const CONFIG = blob(origin, 'config.v1+json', PLATFORM);
const MANIFEST = blob(origin, 'manifest.v1+json', { schemaVersion: 2, config: CONFIG, layers: LAYERS });
const INDEX = blob(origin, 'index.v1+json', {
  schemaVersion: 2,
  manifests: [{ ...MANIFEST, platform: PLATFORM }],
});
origin.write('layout/index.json', JSON.stringify({ schemaVersion: 2, manifests: [INDEX] }));
const OS = { platform: 'linux/amd64' };
const digestAt = async (source, options) => (await digest(source, { ...OS, ...options })).digest;
const OS_DIGEST = await digestAt(`oci:${origin.path('layout')}`);
test.after.always(cleanUp);

const setConf = (text) => writeFileSync(process.env.CONTAINERS_REGISTRIES_CONF, text);
test.beforeEach(() => setConf(''));

/** Has the artifacts, and the container image as `app:os`. */
async function fullRegistry(t) {
  const registry = await registryWith(t);
  const dataOf = (part) => origin.read(`layout/blobs/${part.digest.replace(':', '/')}`);
  for (const part of [CONFIG, ...LAYERS]) registry.blobs.set(`app@${part.digest}`, dataOf(part));
  for (const [reference, part] of [
    ['os', INDEX],
    [MANIFEST.digest, MANIFEST],
  ])
    registry.manifests.set(`app@${reference}`, { data: dataOf(part), type: part.mediaType });
  return Object.assign(registry, { os: `docker://${registry.host}/app:os` });
}

/** A registry and its mirrors, which all have everything. */
async function mirrored(t, count = 1) {
  const [registry, ...mirrors] = await Promise.all(Array.from({ length: count + 1 }, () => fullRegistry(t)));
  const list = mirrors.map(({ host }) => `{ location = "${host}" }`).join(', ');
  setConf(`[[registry]]\nlocation = "${registry.host}"\nmirror = [${list}]\n`);
  return [registry, ...mirrors];
}

const changed = (change) => async (_, usual) => {
  const answer = await usual();
  return { ...answer, body: change(Buffer.from(answer.body)) };
};
const flipped = (at) => (body) => body.fill(body[at(body)] ^ 1, at(body), at(body) + 1);
const halfSent =
  (end, change = (body) => body) =>
  async ({ response }, usual) => {
    const { status, headers, body } = await usual();
    response.writeHead(status, { ...headers, 'content-length': body.length });
    response.write(change(Buffer.from(body)).subarray(0, body.length >> 1), () => end(response));
    return 'handled';
  };

const FAULTS = {
  404: () => refusal(404, 'BLOB_UNKNOWN'),
  403: () => refusal(403, 'DENIED'),
  503: () => ({ status: 503 }),
  'a long pause': () => ({ status: 429, headers: { 'retry-after': '200' } }),
  'a token server that fails': ({ headers }) =>
    refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': `Bearer realm="http://${headers.host}/token"` }),
  'an empty body': changed(() => ''),
  'a cut body': halfSent((response) => response.destroy()),
  'a cut body that is wrong too': halfSent(
    (response) => response.destroy(),
    (body) => body.fill(7),
  ),
  'one wrong bit': changed(flipped((body) => body.length >> 1)),
  'what looks like a zip file': changed((body) => body.fill('PK\x03\x04')),
};

const only = (reference, habit) => (call, usual) =>
  call.reference === reference ? habit(call, usual) : undefined;
const askedFor = ({ calls }, reference) => calls.filter((call) => call.reference === reference).length;

for (const [fault, habit] of Object.entries(FAULTS)) {
  test.serial(`each part of a container image comes from the registry after ${fault}`, async (t) => {
    for (const reference of ['os', ...[MANIFEST, CONFIG, ...LAYERS].map((part) => part.digest)]) {
      const [registry, mirror] = await mirrored(t);
      mirror.habit = only(reference, habit);
      t.is(await digestAt(registry.os), OS_DIGEST);
      t.deepEqual([askedFor(mirror, reference), askedFor(registry, reference) > 0], [1, true], reference);
    }
  });

  test.serial(`each part of an artifact comes from the registry after ${fault}`, async (t) => {
    const parts = [
      ['tag'],
      ['image'],
      ['index'],
      ['pack'],
      ['patch-list', 2],
      ['patches', 2],
      ['image-patch', 2],
    ];
    for (const [kind, installed] of parts) {
      const [[registry, mirror], w] = [await mirrored(t), machine(t, installed)];
      const reference =
        kind === 'tag'
          ? '3'
          : registry.manifest.layers.findLast(({ mediaType }) => mediaType.includes(`.${kind}.`)).digest;
      mirror.habit = only(reference, habit);
      t.true((await w.pull(registry.name)).ok, kind);
      w.has(3);
      t.deepEqual(w.warnings, [], kind);
      t.true(askedFor(registry, reference) > 0, kind);
    }
  });
}

test.serial("a mirror's empty index, or its manifest in Docker's first format, is passed over", async (t) => {
  for (const document of [
    { schemaVersion: 2, manifests: [] },
    { schemaVersion: 1, fsLayers: [] },
  ]) {
    const [registry, mirror] = await mirrored(t);
    mirror.manifests.set('app@os', { data: Buffer.from(JSON.stringify(document)), type: INDEX.mediaType });
    t.is(await digestAt(registry.os), OS_DIGEST);
  }
});

test.serial('a layer that stalls goes on at the registry from where it stopped', async (t) => {
  const [registry, mirror] = await mirrored(t);
  const { digest: layer, size } = LAYERS[0];
  mirror.habit = only(
    layer,
    halfSent(() => {}),
  );
  t.is(await digestAt(registry.os, { timeout: 2 }), OS_DIGEST);
  t.is(
    registry.calls.find(({ reference }) => reference === layer).headers.range,
    `bytes=${size / 2}-${size - 1}`,
  );
});

test.serial('a store and a cache get the right layers after a wrong copy', async (t) => {
  const [[registry, mirror], w] = [await mirrored(t), isolated(t)];
  mirror.habit = only(LAYERS[0].digest, FAULTS['one wrong bit']);
  const options = { ...OS, store: w.path('store'), cache: w.path('cache') };
  t.is((await build(registry.os, w.path('image'), options)).digest, OS_DIGEST);
  t.deepEqual(checkedObjects(w.path('store')), [...new Set([...objectsOf(1), ...objectsOf(2)])].sort());
  t.is(await digestAt(registry.os, { cache: w.path('cache') }), OS_DIGEST);
});

test.serial('a partial mirror still gives what it has, and one that is down is asked once', async (t) => {
  const [registry, down, partial] = await mirrored(t, 2);
  down.habit = FAULTS[503];
  partial.habit = only(CONFIG.digest, FAULTS[404]);
  t.is(await digestAt(registry.os), OS_DIGEST);
  t.is(down.calls.length, 1);
  t.deepEqual(
    registry.calls.map(({ reference }) => reference),
    [CONFIG.digest],
  );
});

test.serial('a mirror gets its retries where the registry cannot be reached', async (t) => {
  const [registry, mirror] = await mirrored(t);
  registry.habit = () => 'cut';
  mirror.habit = ({ reference }) =>
    ['os', CONFIG.digest].includes(reference) && askedFor(mirror, reference) === 1
      ? { status: 503 }
      : undefined;
  t.is(await digestAt(registry.os, { retries: 1 }), OS_DIGEST);
});

test.serial('each place gets its own login alone', async (t) => {
  const places = await mirrored(t);
  const auths = Object.fromEntries(places.map(({ host }, at) => [host, { auth: btoa(`user:${at}`) }]));
  origin.write('auth.json', JSON.stringify({ auths }));
  for (const [at, place] of places.entries())
    place.habit = ({ headers, kind }) => {
      if (!headers.authorization)
        return { status: 401, headers: { 'www-authenticate': 'Basic realm="test"' } };
      t.is(headers.authorization, `Basic ${btoa(`user:${at}`)}`);
      return at === 1 && kind === 'blob' ? { status: 404 } : undefined;
    };
  t.is(await digestAt(places[0].os), OS_DIGEST);
});

test.serial('a blocked registry is not asked for what its mirror lacks', async (t) => {
  const [registry, mirror] = await mirrored(t);
  setConf(
    `[[registry]]\nlocation = "${registry.host}"\nblocked = true\nmirror = [{ location = "${mirror.host}" }]`,
  );
  mirror.habit = only(CONFIG.digest, FAULTS[404]);
  await t.throwsAsync(digestAt(registry.os), {
    code: 'IO',
    message: /is blocked in .*its mirror .*HTTP 404/,
  });
  t.is(registry.calls.length, 0);
});

const answersOf = (registry, first, second) =>
  new RegExp(
    `${registry.host}/app: [^;]*404.*${first.host}/app: HTTP 503.*${second.host}/app: [^;]*(damaged|digest)`,
  );

test.serial('an error names each place and its answer', async (t) => {
  for (const kind of ['tag', 'manifest', 'layer', 'pack']) {
    const places = await mirrored(t, 2);
    const [registry] = places;
    const reference = {
      tag: 'os',
      manifest: MANIFEST.digest,
      layer: LAYERS[1].digest,
      pack: registry.layer('pack').digest,
    }[kind];
    for (const [at, fault] of [404, 503, 'one wrong bit'].entries())
      places[at].habit = only(reference, FAULTS[fault]);
    const { message } =
      kind === 'pack'
        ? (await machine(t).pull(registry.name)).failures[0]
        : await t.throwsAsync(digestAt(registry.os, { retries: 0 }));
    t.regex(message, answersOf(...places), kind);
  }
});

test.serial('a mirror whose tag is out of date is passed over for --digest', async (t) => {
  const [[registry, mirror], w] = [await mirrored(t), machine(t)];
  mirror.manifests.set('app@3', mirror.manifests.get('app@2'));
  await w.pull(registry.name);
  w.has(3);
  registry.habit = FAULTS[503];
  await t.throwsAsync(w.pull(registry.name), { code: 'WRONG_DIGEST' });
  t.regex(w.warnings.join(), new RegExp(`HTTP 503; its mirror \\S+ its tag names the image ${DIGESTS[2]}`));
});

test.serial('a push reads its base from the registry where the mirror is damaged', async (t) => {
  const [[registry, mirror], w] = [await mirrored(t), machine(t, 2)];
  mirror.habit = (call, usual) => (call.kind === 'blob' ? FAULTS['one wrong bit'](call, usual) : undefined);
  const name = `docker://${registry.host}/app:new`;
  await pushVersion(3, name, { base: `docker://${registry.host}/app:2`, delta: true });
  t.is(digestOf(registry.manifests.get('app@new').data), digestOf(registry.manifests.get('app@3').data));
  t.true((await w.pull(name)).ok);
});

/** Fetches version 3 into an empty store. */
const fetched = (t, from, options) =>
  fetchObjects(isolated(t).path('store'), [origin.path('v3.cfs')], { from, ...options });

test.serial('each --from is asked once before any is asked again', async (t) => {
  const [down, good] = [await mockRegistry(t, { habit: FAULTS[503] }), await fullRegistry(t)];
  const web = await serve(t, (_, response) => response.writeHead(503).end());
  const warnings = [];
  const from = [`docker://${down.host}/app:3`, origin.path('absent'), web.url, good.name];
  t.true((await fetched(t, from, { onWarning: (text) => warnings.push(text) })).ok);
  t.deepEqual([down.calls.length, web.requests.length], [1, objectsOf(3).length]);
  t.regex(warnings.join(), /cannot open the mirror \S*absent/);
});

test.serial('a --from that was down gets its retries for what no other has', async (t) => {
  const registry = await fullRegistry(t);
  registry.habit = () => (registry.calls.length <= 2 ? { status: 503 } : undefined);
  const web = await serve(t, (_, response) => response.writeHead(404).end());
  t.true((await fetched(t, [registry.name, web.url], { retries: 1 })).ok);
  t.is(web.requests.length, objectsOf(3).length);
});

test.serial('a failed fetch names each --from once, in their order', async (t) => {
  const [down, wrong] = [await mockRegistry(t, { habit: FAULTS[503] }), await fullRegistry(t)];
  wrong.spoil('pack', ({ length }) => noise(length));
  const { failures } = await fetched(t, [`docker://${down.host}/app:3`, wrong.name], { retries: 0 });
  t.is(
    failures[0].message,
    `cannot read docker://${down.host}/app: HTTP 503; ${wrong.name}: its data has another digest`,
  );
});
