// Mounts that fetch from a registry or a layout.
import { checkedObjects, noise } from '../../helpers/data.js';
import { mockRegistry } from '../../helpers/mock-registry.js';
import { serve } from '../../helpers/servers.js';
import { mirrored, SERVE, withFuse } from '../../helpers/serving.js';

async function pushed(t, count) {
  const { w, objects } = await mirrored(t, count);
  Object.assign(w.env, { HOME: w.dir, REGISTRY_AUTH_FILE: w.path('auth.json') });
  const registry = await mockRegistry(t);
  const name = `docker://${registry.host}/app:latest`;
  await w.ok(`cfs push image ${name} --store objects`);
  const pack = JSON.parse(registry.manifests.get('app@latest').data).layers.at(-1).digest;
  return { w, objects, registry, name, pack };
}

for (const place of ['a registry', 'a layout', 'an archive'])
  withFuse()(`a mount keeps to its version when the tag moves in ${place}`, async (t) => {
    const { w, name, objects } = await pushed(t, 5);
    const from = { 'a registry': name, 'a layout': 'oci:layout:v', 'an archive': 'oci-archive:a.tar' }[place];
    w.write('next/file', noise(9000, 'next'));
    await w.unshared(`${SERVE} cfs push image ${from} --store objects; up --store store --from ${from}
    cfs build next next.cfs --store objects; cfs push next.cfs ${from} --store objects; diff -r mnt tree; down`);
    t.deepEqual(checkedObjects(w.path('store')), objects);
  });

withFuse()('what the registry has dropped with the old version comes from the new one', async (t) => {
  const { w, registry, name, pack, objects } = await pushed(t, 5);
  registry.habit = ({ reference }) => (reference === pack ? { status: 404 } : undefined);
  await w.unshared(`${SERVE} up --store store --from ${name}; cp -r tree next; seq 100 >next/more
  cfs build next next.cfs --store objects; cfs push next.cfs ${name} --store objects; diff -r mnt tree; down`);
  t.deepEqual(checkedObjects(w.path('store')), objects);
});

for (const [how, flags, readers] of [
  ['one reader', '', 1],
  ['many readers at once', '', 20],
  ['--prefetch', '--prefetch', 1],
])
  withFuse()(`a server that ignores Range sends a pack once, for ${how}`, async (t) => {
    const { w, registry, name, pack, objects } = await pushed(t, 300);
    registry.habit = ({ headers }) => void delete headers.range;
    await w.unshared(`${SERVE} up --store store --from ${name} ${flags}
    ${flags && `until_true '[ $(count store) = 300 ]'`}
    (cd tree; find . -type f) | xargs -P ${readers} -I FILE cmp tree/FILE mnt/FILE; down`);
    t.is(registry.calls.filter(({ method, reference }) => method === 'GET' && reference === pack).length, 1);
    t.deepEqual(checkedObjects(w.path('store')), objects);
  });

withFuse()(
  'a mount gets round a mirror with wrong packs, and asks a --from that is down only once',
  async (t) => {
    const { w, registry, name, pack, objects } = await pushed(t, 20);
    const [mirror, down] = [
      await mockRegistry(t),
      await serve(t, (_, response) => response.writeHead(503).end()),
    ];
    Object.assign(mirror, { manifests: registry.manifests, blobs: new Map(registry.blobs) });
    mirror.blobs.set(`app@${pack}`, noise(registry.blobs.get(`app@${pack}`).length));
    const conf = `[[registry]]\nlocation = "${registry.host}"\nmirror = [{ location = "${mirror.host}" }]`;
    w.env.CONTAINERS_REGISTRIES_CONF = w.write('registries.conf', conf);
    await w.unshared(`${SERVE} up --store store --from ${down.url} --from ${name}; diff -r mnt tree; down`);
    t.deepEqual(checkedObjects(w.path('store')), objects);
    t.is(down.requests.length, 1);
    t.is(mirror.calls.filter(({ reference }) => reference === pack).length, 1);
  },
);

withFuse()('a server that honours Range sends only what is read', async (t) => {
  const { w, name } = await pushed(t, 20);
  await w.unshared(`${SERVE} up --store store --from ${name}; cmp mnt/d1/f8 tree/d1/f8; down`);
  t.is(checkedObjects(w.path('store')).length, 1);
});

withFuse('strace')(
  'first opens share a writer, and each object is flushed before it gets its name',
  async (t) => {
    const { w } = await mirrored(t, 40);
    await w.unshared(`${SERVE} wrapper='strace -f -qq -y -o trace -e trace=/^mkdir,/^rename,fsync,fdatasync'
  up --store store --from objects; cat mnt/*/* >/dev/null; down`);
    const trace = w.text('trace');
    const flushed = new Set();
    const named = [];
    for (const [line, file] of trace.matchAll(/^.*\.cfs-tmp-([\w-]+\/\d+(?:\/|>, ")\d+).*/gm)) {
      const name = file.replace('>, "', '/');
      if (/sync\(/.test(line)) flushed.add(name);
      else named.push(flushed.has(name));
    }
    t.deepEqual(named, Array(40).fill(true));
    t.true(trace.match(/mkdir.*\.cfs-tmp-[\w-]+"/g).length < 40);
  },
);

withFuse()('a server that honours Range only now and then serves many readers', async (t) => {
  const { w, registry, name, objects } = await pushed(t, 60);
  let count = 0;
  registry.habit = ({ headers }) => void (headers.range && ++count % 7 === 0 && delete headers.range);
  await w.unshared(`${SERVE} up --store store --from ${name}
  (cd tree; find . -type f) | xargs -P 20 -I FILE cmp tree/FILE mnt/FILE; down`);
  t.deepEqual(checkedObjects(w.path('store')), objects);
});
