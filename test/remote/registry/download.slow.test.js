// Pulls from registries with bad habits: few requests, no trust in a stated size, and an end to waiting.
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { parseName } from '../../../dist/remote/registry/name.js';
import { RegistryReader } from '../../../dist/remote/registry/reader.js';
import { checkedObjects, collect, noise, objectOf } from '../../helpers/data.js';
import { digestOf, mockRegistry, ranged, refusal } from '../../helpers/mock-registry.js';
import { manifest as writeManifest } from '../../helpers/oci.js';
import { inFrontOf } from '../../helpers/registry.js';
import { NO_PROXIES, serve } from '../../helpers/servers.js';
import { isolated, registryIn, withRegistry } from '../../helpers/registry-setting.js';

// No login of this machine is seen.
process.env.REGISTRY_AUTH_FILE = '/nonexistent/auth.json';

const MANIFEST_TYPE = 'application/vnd.oci.image.manifest.v1+json';
const LOGIN = btoa('user:secret');

const setManifest = (registry, manifest) =>
  registry.manifests.set('app@v', { data: Buffer.from(JSON.stringify(manifest)), type: MANIFEST_TYPE });
const isGetOfBlob = ({ method, kind }) => method === 'GET' && kind === 'blob';

/** Pushes 40 objects in one pack, and takes every fourth out of the store, which `pull` then fills again. */
async function pushedWithGaps(t, w, host) {
  const objects = Array.from({ length: 40 }, (_, index) => {
    w.write(`tree/${100 + index}`, noise(20_000, index));
    return objectOf(noise(20_000, index));
  });
  const digest = await w.ok('cfs build tree image --store objects');
  await w.ok(`cfs push image docker://${host}/app:v --store objects`);
  for (let index = 0; index < objects.length; index += 4) rmSync(w.path(`objects/${objects[index]}`));
  return async () => {
    await w.ok(`cfs pull docker://${host}/app:v got.cfs --store objects --digest ${digest}`);
    t.deepEqual(checkedObjects(w.path('objects')), objects.toSorted());
  };
}

const isSeveral = ({ headers }) => headers.range?.includes(',');

for (const [title, most, habit] of [
  ['takes several ranges', 1, () => {}],
  ['refuses several ranges', 4, (call) => (isSeveral(call) ? { status: 416 } : undefined)],
  ['sends all for several ranges', 4, (call) => void (isSeveral(call) && delete call.headers.range)],
  [
    'sends the first of several ranges',
    4,
    ({ headers }) => void (headers.range &&= headers.range.split(',')[0]),
  ],
  [
    'sends a part with the status 200',
    4,
    async (call, usual) => {
      call.headers.range &&= call.headers.range.split(',')[0];
      return { ...(await usual()), status: 200 };
    },
  ],
  ['ignores Range', 4, ({ headers }) => void delete headers.range],
])
  test(`the requests for a pack are at most ${most} where a server ${title}`, async (t) => {
    const registry = await mockRegistry(t);
    const pull = await pushedWithGaps(t, isolated(t), registry.host);
    const pack = JSON.parse(registry.manifests.get('app@v').data).layers.at(-1);
    registry.habit = habit;
    await pull();
    const { length } = registry.calls.filter((call) => isGetOfBlob(call) && call.reference === pack.digest);
    t.true(length >= 1 && length <= most, `${length} requests`);
  });

withRegistry()('docker-registry sends scattered objects in one answer, with little else', async (t) => {
  const w = isolated(t);
  const front = await inFrontOf(t, await registryIn(t, w, 'registry'));
  const pull = await pushedWithGaps(t, w, front.host);
  let count = 0;
  front.bytes = 0;
  front.meddle = (request, response, pass) => {
    if (request.headers.range) count++;
    pass();
  };
  await pull();
  t.is(count, 1);
  t.true(front.bytes < 10 * 20_000 + 15_000, `${front.bytes} bytes`);
});

/** Rewrites the artifact so that each object has a pack of its own, as docs/artifact.md has them. Gives their digests. */
function splitPack(registry) {
  const manifest = JSON.parse(registry.manifests.get('app@v').data);
  const [image, index, pack] = manifest.layers;
  const [list, data] = [index, pack].map(({ digest }) => registry.blobs.get(`app@${digest}`));
  const put = (layer, bytes) => {
    registry.blobs.set(`app@${digestOf(bytes)}`, bytes);
    return { ...layer, digest: digestOf(bytes), size: bytes.length };
  };
  const [entries, packs] = [[list.subarray(0, 16)], []];
  for (let [at, offset] = [20, 0]; at < list.length; at += 39) {
    entries.push(Buffer.from([1, 0, 0, 0]), list.subarray(at, at + 39));
    packs.push(put(pack, data.subarray(offset, (offset += list.readUIntLE(at + 33, 6)))));
  }
  setManifest(registry, { ...manifest, layers: [image, put(index, Buffer.concat(entries)), ...packs] });
  return packs.map(({ digest }) => digest);
}

// A test with a short time-out runs alone, because the others would hold up its server.
for (const [title, answer, most, run, seconds] of [
  ['fails', { status: 503 }, 36, test, 600],
  ['falls silent', 'handled', 12, test.serial, 2],
])
  run(`a registry that ${title} is given up after ${most} of 100 packs`, async (t) => {
    const w = isolated(t);
    const registry = await mockRegistry(t);
    const name = `docker://${registry.host}/app:v`;
    for (let index = 0; index < 100; index++) w.write(`tree/${index}`, noise(100, index));
    await w.sh(`cfs build tree image --store objects; cfs push image ${name} --store objects`);
    const packs = splitPack(registry);
    let asked = 0;
    registry.habit = ({ reference }) => {
      if (!packs.includes(reference)) return undefined;
      asked++;
      return answer;
    };
    const result = await w.json(`cfs pull ${name} got.cfs --store got --retries 0 --timeout ${seconds}`);
    t.regex(JSON.stringify(result.failures), /not asked, because it keeps failing/);
    t.deepEqual([packs.length, result.exitCode, w.exists('got.cfs')], [100, 1, false]);
    t.true(asked <= most, `${asked} packs`);
  });

const DATA = noise(1000);
const LONGER = Buffer.concat([DATA, Buffer.from('more')]);
const WHOLE = [[0, 1000]];
const MIDDLE = [[100, 200]];
const unstated = (body) => ({ status: 200, headers: { 'content-length': undefined }, body });

for (const [title, ranges, answer, message] of [
  ['states too few bytes', WHOLE, ranged(DATA.subarray(1)), /it has 999 bytes, and should have 1000/],
  ['states too many bytes', WHOLE, ranged(LONGER), /it has 1004 bytes, and should have 1000/],
  ['states no length and is too short', WHOLE, unstated(DATA.subarray(0, -1)), /ends too early/],
  ['states no length and is too long', WHOLE, unstated(LONGER), /more than 1000 bytes/],
  ['is part of a blob of another size', MIDDLE, ranged(LONGER, 'bytes=100-199'), /it has 1004 bytes/],
  ['is a later part', MIDDLE, ranged(DATA, 'bytes=101-199'), /another range/],
  ['is longer than its Content-Range', MIDDLE, { ...ranged(DATA, 'bytes=100-199'), body: DATA }, /more than/],
  ['has no Content-Range', MIDDLE, { status: 206, body: DATA }, /no valid Content-Range/],
  ['is 416', MIDDLE, { status: 416 }, /it has fewer bytes/],
])
  test(`an answer that ${title} is refused`, async (t) => {
    const registry = await mockRegistry(t, { habit: (call) => (isGetOfBlob(call) ? answer : undefined) });
    setManifest(registry, {});
    const reader = await RegistryReader.open(parseName(`docker://${registry.host}/app:v`), { retries: 0 });
    t.teardown(() => reader.close());
    async function* received() {
      for await (const { data } of reader.parts({ digest: digestOf(DATA), size: 1000 }, ranges)) yield data;
    }
    await t.throwsAsync(collect(received()), { message });
  });

/** An image of one layer, in a registry that wants a login. With `elsewhere`, the layer is only at that URL. */
async function containerImage(t, elsewhere) {
  const w = isolated(t);
  const registry = await mockRegistry(t);
  const [config, layer] = (await writeManifest(w, 'linux/amd64', [])).parts;
  for (const { digest } of elsewhere ? [config] : [config, layer])
    registry.blobs.set(`app@${digest}`, w.read(`layout/blobs/${digest.replace(':', '/')}`));
  setManifest(registry, { schemaVersion: 2, config, layers: [{ ...layer, urls: elsewhere && [elsewhere] }] });
  w.write('auth.json', JSON.stringify({ auths: { [registry.host]: { auth: LOGIN } } }));
  registry.habit = ({ headers }) =>
    headers.authorization === `Basic ${LOGIN}`
      ? undefined
      : refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': 'Basic realm="r"' });
  return { w, registry, layer, name: `docker://${registry.host}/app:v` };
}

test('a foreign layer comes from its URL, which gets no login', async (t) => {
  const other = await serve(t, (_, response) => response.end(w.read(`layout/blobs/sha256/${hex}`)));
  const { w, name, layer } = await containerImage(t, `${other.url}/layer`);
  const hex = layer.digest.slice('sha256:'.length);
  await w.ok(`cfs digest ${name}`);
  t.deepEqual(
    other.requests.map(({ url, authorization }) => [url, authorization]),
    [['/layer', undefined]],
  );
});

test('a foreign layer with other bytes is refused', async (t) => {
  const other = await serve(t, (_, response) => response.end(Buffer.alloc(layer.size)));
  const { w, name, layer } = await containerImage(t, `${other.url}/layer`);
  await w.fails(`cfs digest ${name}`, 2, /damaged|another digest/);
});

test('a foreign layer that is gone is named by its URL', async (t) => {
  const other = await serve(t, (_, response) => response.writeHead(404).end());
  const { w, name } = await containerImage(t, `${other.url}/layer`);
  await w.fails(`cfs digest ${name}`, 2, new RegExp(`foreign layer, whose URL is ${other.url}/layer`));
});

test('a login for a registry on loopback goes to no proxy', async (t) => {
  const { w, name } = await containerImage(t);
  const proxy = await serve(t, (_, response) => response.writeHead(502).end());
  const variables = Object.keys(NO_PROXIES).filter((variable) => !/^no_/i.test(variable));
  const env = Object.fromEntries(variables.map((variable) => [variable, proxy.url]));
  for (const flags of ['', ' --plain-http']) await w.ok(`cfs digest ${name}${flags}`, { env });
  t.is(proxy.connections, 0);
});

for (const command of [
  'digest @',
  'build @ image',
  'diff @ empty',
  'check @',
  'pin @',
  'dump @',
  'export @ out.tar',
])
  test(`cfs ${command.split(' ')[0]} holds a registry to --timeout and --retries`, async (t) => {
    const { w, name, registry } = await containerImage(t);
    await w.sh(command === 'check @' ? `cfs pin ${name}` : 'mkdir empty');
    const { habit } = registry;
    const line = `cfs ${command.replace('@', name)} --plain-http`;
    // The two are tried apart, so that no answer has to come within a short time-out, which a busy machine would miss.
    // The default tries would reach a good answer.
    const answers = [{ status: 503 }, { status: 503 }];
    registry.habit = (call) => answers.shift() ?? habit(call);
    await w.fails(`${line} --retries 1`, 2, /HTTP 503/);
    t.deepEqual(answers, []);
    // The default time-out would wait for this answer.
    registry.habit = () => sleep(25_000, { status: 400 }, { ref: false });
    await w.fails(`${line} --timeout 1 --retries 0`, 2, /timed out/);
  });

/** `read` gets five scattered ranges of one blob. */
async function scatteredReader(t, habit) {
  const registry = await mockRegistry(t, { habit });
  const data = noise(100_000);
  registry.blobs.set(`app@${digestOf(data)}`, data);
  setManifest(registry, {});
  const reader = await RegistryReader.open(parseName(`docker://${registry.host}/app:v`), { retries: 0 });
  t.teardown(() => reader.close());
  const ranges = [0, 1, 2, 3, 4].map((index) => [20_000 * index, 20_000 * index + 100]);
  const read = async () => {
    let bytes = 0;
    for await (const part of reader.parts({ digest: digestOf(data), size: data.length }, ranges))
      bytes += part.data.length;
    return bytes;
  };
  return { read };
}

test('one passing failure does not end the asking for several ranges', async (t) => {
  let failures = 1;
  const { read } = await scatteredReader(t, (call) =>
    isSeveral(call) && failures-- > 0 ? { status: 503 } : undefined,
  );
  t.true((await read()) > 500);
  t.is(await read(), 500);
});

test('a multipart answer that never ends is given up', async (t) => {
  const part = Buffer.concat([
    Buffer.from('\r\n--cut\r\nContent-Range: bytes 0-99/100000\r\n\r\n'),
    noise(100),
  ]);
  const { read } = await scatteredReader(t, (call) => {
    if (!isSeveral(call)) return undefined;
    const more = () => call.response.write(Buffer.concat(Array(1000).fill(part)));
    call.response.writeHead(206, { 'content-type': 'multipart/byteranges; boundary=cut' }).on('drain', more);
    more();
    return 'handled';
  });
  t.true((await read()) >= 500);
});
