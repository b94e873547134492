// Pushes to registries with bad habits: success is never false, and no byte is sent more often than it must be.
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { parseName } from '../../../dist/remote/registry/name.js';
import { RegistryWriter } from '../../../dist/remote/registry/writer.js';
import { checkedObjects, noise, writeFiles } from '../../helpers/data.js';
import { digestOf, mockRegistry, refusal } from '../../helpers/mock-registry.js';
import { inFrontOf } from '../../helpers/registry.js';
import { isolated, registryIn, withRegistry } from '../../helpers/registry-setting.js';

// No login of this machine is seen.
process.env.REGISTRY_AUTH_FILE = '/nonexistent/auth.json';

const MANIFEST_DATA = Buffer.from('{"schemaVersion":2}');
const MANIFEST = {
  data: MANIFEST_DATA,
  digest: digestOf(MANIFEST_DATA),
  mediaType: 'application/vnd.oci.image.manifest.v1+json',
};
const SIGN_IN = { status: 200, headers: { 'content-type': 'text/html' }, body: '<title>Sign in</title>' };

const lengthOf = ({ headers }) => Number(headers['content-length'] ?? 0);
const carriesData = (call) => call.kind === 'upload' && lengthOf(call) > 0;
const setsManifest = ({ kind, method }) => kind === 'manifest' && method === 'PUT';

/** `push` sends one blob, and then the tag `v` of the repository `app`. */
async function setUp(t, habit, { size = 200_000, ...options } = {}) {
  const registry = await mockRegistry(t, { habit });
  const data = noise(size);
  const blob = {
    digest: digestOf(data),
    size,
    async *chunks(start, end) {
      yield data.subarray(start, end);
    },
  };
  const writer = new RegistryWriter(parseName(`docker://${registry.host}/app:v`), { retries: 1, ...options });
  t.teardown(() => writer.close());
  const key = `app@${blob.digest}`;
  return {
    registry,
    writer,
    blob,
    data,
    key,
    uploads: () => registry.calls.filter(carriesData),
    isStored: () => registry.blobs.get(key)?.equals(data) === true && registry.manifests.has('app@v'),
    async push() {
      if (!(await writer.hasBlob(blob))) await writer.putBlob(blob);
      await writer.putManifest(MANIFEST);
    },
  };
}

for (const [title, habit] of Object.entries({
  'answers all with a sign-in page': () => SIGN_IN,
  'redirects all to a sign-in page': ({ path }) =>
    path === '/login' ? SIGN_IN : { status: 302, headers: { location: '/login' } },
}))
  test(`a push exits with 2 if a gateway ${title}`, async (t) => {
    const w = isolated(t);
    const { host } = await mockRegistry(t, { habit });
    writeFiles(w, 'tree', 1);
    await w.ok('cfs build tree image --store objects');
    await w.fails(`cfs push image docker://${host}/app:v --store objects`, 2, /Sign in.*is a web page/);
  });

test('a sign-in page in answer to the manifest alone is no success', async (t) => {
  const { push } = await setUp(t, ({ kind }) => (kind === 'manifest' ? SIGN_IN : undefined));
  await t.throwsAsync(push, { message: /is a web page/ });
});

test('201 for a blob that was not stored fails, and sets no tag', async (t) => {
  const { push, registry } = await setUp(t, async (call) => {
    if (!carriesData(call)) return undefined;
    await call.body();
    return { status: 201 };
  });
  await t.throwsAsync(push, { message: /it took the blob sha256:\w+, and does not have it/ });
  t.false(registry.manifests.has('app@v'));
});

test('201 for a manifest that was not stored fails', async (t) => {
  const { push } = await setUp(t, (call) => (setsManifest(call) ? { status: 201 } : undefined));
  await t.throwsAsync(push, { message: /it took the manifest, and v does not name it/ });
});

test('a tag that does not move fails', async (t) => {
  const { push, registry } = await setUp(t, (call) =>
    setsManifest(call) ? { status: 201, headers: { 'docker-content-digest': MANIFEST.digest } } : undefined,
  );
  registry.manifests.set('app@v', { data: Buffer.from('{}'), type: MANIFEST.mediaType });
  await t.throwsAsync(push, { message: /the tag may be immutable/ });
});

for (const status of [400, 403, 412])
  test(`a tag that refuses every change with ${status} lets only the same push be repeated`, async (t) => {
    const { push, registry } = await setUp(t, (call) =>
      setsManifest(call) ? refusal(status, 'TAG_INVALID', 'the tag is immutable') : undefined,
    );
    registry.manifests.set('app@v', { data: MANIFEST_DATA, type: MANIFEST.mediaType });
    await t.notThrowsAsync(push);
    registry.manifests.set('app@v', { data: Buffer.from('{}'), type: MANIFEST.mediaType });
    await t.throwsAsync(push, { message: /the tag is immutable/ });
  });

test('a web page in place of a manifest is named as such, though it has no type', async (t) => {
  const registry = await mockRegistry(t, { habit: () => ({ status: 200, body: SIGN_IN.body }) });
  await isolated(t).fails(`cfs digest docker://${registry.host}/app:v`, 2, /is a web page/);
});

for (const [title, headers, message] of [
  ['says so', undefined, /it has changed the manifest/],
  ['does not say so', {}, /v does not name it/],
])
  test(`a registry that changes the manifest and ${title} fails the push`, async (t) => {
    const { push } = await setUp(t, async (call, usual) => {
      if (!setsManifest(call)) return undefined;
      call.body = () => Buffer.from('{ "schemaVersion": 2 }');
      return { ...(await usual()), ...(headers && { headers }) };
    });
    await t.throwsAsync(push, { message });
  });

test('a truncated blob in the registry is sent again', async (t) => {
  const { push, registry, key, data, isStored } = await setUp(t);
  registry.blobs.set(key, data.subarray(0, 1000));
  await push();
  t.true(isStored());
});

test('a blob that stays truncated fails, and sets no tag', async (t) => {
  const { push, registry, key, data } = await setUp(t, () => {
    registry.blobs.set(key, data.subarray(0, 1000));
  });
  await t.throwsAsync(push, { message: /its copy of the blob sha256:\w+ is damaged/ });
  t.false(registry.manifests.has('app@v'));
});

test('where HEAD has no length, a whole blob is still told from a truncated one', async (t) => {
  const { writer, registry, blob, key, data } = await setUp(t, async ({ method }, usual) =>
    method === 'HEAD' ? { ...(await usual()), headers: { 'content-length': undefined } } : undefined,
  );
  registry.blobs.set(key, data);
  t.true(await writer.hasBlob(blob));
  t.is(registry.calls.at(-1).answer.body.length, 1);
  registry.blobs.set(key, data.subarray(0, -1));
  t.false(await writer.hasBlob(blob));
});

// A test with a short time-out runs alone, because the others would hold up its server.
test.serial('a commit that takes longer than the time-out is waited for, and sent once', async (t) => {
  const slowly = async (call) => {
    if (call.method === 'PUT') await call.body().then(() => sleep(1600));
  };
  const { push, registry, isStored } = await setUp(t, slowly, { timeout: 1 });
  await push();
  t.true(isStored());
  t.deepEqual(
    registry.calls.filter(({ method }) => method === 'PUT').map(({ kind }) => kind),
    ['upload', 'manifest'],
  );
});

for (const [what, isLost, checked] of [
  ['blob', carriesData, 'blob'],
  ['manifest', setsManifest, 'manifest'],
])
  test(`a lost answer to a ${what} is followed by HEAD, and by no second upload`, async (t) => {
    const { push, registry, isStored } = await setUp(t, async (call, usual) => {
      if (!isLost(call)) return undefined;
      await usual();
      return 'cut';
    });
    await push();
    const { calls } = registry;
    t.like(calls[calls.findIndex(isLost) + 1], { method: 'HEAD', kind: checked });
    t.deepEqual([calls.filter(isLost).length, isStored()], [1, true]);
  });

// The blobs of these two are larger than the kernel's buffers, so that the sender has to wait.
test.serial('an upload that moves slowly outlasts the time-out', async (t) => {
  const slowLink = (call) => {
    if (!carriesData(call)) return;
    call.body = async () => {
      const chunks = [];
      for await (const chunk of call.request) {
        chunks.push(chunk);
        await sleep(chunk.length / 8000);
      }
      return Buffer.concat(chunks);
    };
  };
  const { push, uploads, isStored } = await setUp(t, slowLink, { size: 24 << 20, timeout: 1, retries: 0 });
  await push();
  t.deepEqual([uploads().length, isStored()], [1, true]);
});

test.serial('an upload that stalls times out, without the patience that a commit gets', async (t) => {
  // Reading begins after the time-out, and well within that patience.
  const stall = async (call) => void (carriesData(call) && (await sleep(8000, undefined, { ref: false })));
  const { push } = await setUp(t, stall, { size: 24 << 20, timeout: 1, retries: 0 });
  await t.throwsAsync(push, { message: /timed out/ });
});

/** Refuses bodies over `most` bytes. `least` is the smallest chunk that it asks for. */
const limited = (most, least) => async (call, usual) => {
  if (lengthOf(call) > most) {
    await call.body();
    return { status: 413 };
  }
  const answer = await usual();
  return { ...answer, headers: { ...answer.headers, 'oci-chunk-min-length': least } };
};
const takenLengths = (uploads) => uploads.filter(({ answer }) => answer.status < 300).map(lengthOf);

test('413 leads to chunks', async (t) => {
  const { push, uploads, isStored } = await setUp(t, limited(65_536));
  await push();
  t.deepEqual([takenLengths(uploads()), isStored()], [[65_536, 65_536, 65_536, 3392], true]);
});

test('no chunk but the last is under OCI-Chunk-Min-Length', async (t) => {
  const { push, uploads, isStored } = await setUp(t, limited(100_000, 90_000));
  await push();
  t.deepEqual([takenLengths(uploads()), isStored()], [[90_000, 90_000, 20_000], true]);
});

test('a registry that refuses even the smallest chunk fails with 413, and keeps no open upload', async (t) => {
  const { push, registry } = await setUp(t, limited(100));
  await t.throwsAsync(push, { message: /HTTP 413/ });
  t.deepEqual(registry.uploads.filter(Boolean), []);
});

withRegistry()('docker-registry takes our chunks, behind a front that limits bodies', async (t) => {
  const w = isolated(t);
  const objects = writeFiles(w, 'tree', 10, 100_000);
  const digest = await w.ok('cfs build tree image --store objects');
  const front = await inFrontOf(t, await registryIn(t, w, 'registry'));
  let refused = 0;
  front.meddle = (request, response, pass) => {
    if (lengthOf(request) <= 300_000) return pass();
    refused++;
    response.writeHead(413).end();
  };
  await w.ok(`cfs push image docker://${front.host}/app:v --store objects`);
  await w.ok(`cfs pull docker://${front.host}/app:v got.cfs --store got --digest ${digest}`);
  t.deepEqual([refused > 0, checkedObjects(w.path('got'))], [true, objects]);
});

test('a cut upload goes on at the offset that the registry states', async (t) => {
  const { push, registry, uploads, isStored } = await setUp(t, async (call) => {
    if (call !== uploads()[0]) return undefined;
    registry.uploads[call.reference] = (await call.body()).subarray(0, 123_456);
    return 'cut';
  });
  await push();
  t.deepEqual(
    [uploads().map(({ headers }) => headers['content-range']), isStored()],
    [[undefined, '123456-199999'], true],
  );
});

test('a registry that takes data only in PATCH gets it so', async (t) => {
  const { push, isStored } = await setUp(t, (call) =>
    carriesData(call) && call.method === 'PUT' ? refusal(400, 'BLOB_UPLOAD_INVALID') : undefined,
  );
  await push();
  t.true(isStored());
});

/** Pushes an image to `base`, and again to `app` with that base, through a registry that wants tokens. */
async function pushWithBase(t, habit) {
  const w = isolated(t);
  const objects = writeFiles(w, 'tree', 3);
  const digest = await w.ok('cfs build tree image --store objects');
  const registry = await mockRegistry(t);
  const name = `docker://${registry.host}`;
  registry.habit = (call) => {
    if (call.path === '/token') return habit(call) ?? { status: 200, body: '{"token":"granted"}' };
    if (call.headers.authorization === 'Bearer granted') return habit(call);
    return refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': `Bearer realm="${registry.url}/token"` });
  };
  await w.ok(`cfs push image ${name}/base:v --store objects`);
  const result = await w.json(
    `cfs push image ${name}/app:v --store objects --base ${name}/base:v --retries 0`,
  );
  await w.ok(`cfs pull ${name}/app:v got.cfs --store got --digest ${digest}`);
  t.deepEqual(checkedObjects(w.path('got')), objects);
  return result;
}
const onMount = (answer) => (call) => (call.query.has('mount') ? answer : undefined);

test('a blob of another repository is mounted', async (t) => {
  t.like(await pushWithBase(t, () => {}), { packed: { objects: 0 }, reused: { objects: 3 } });
});

for (const [how, habit] of Object.entries({
  'with 202': ({ query }) => query.delete('mount'),
  'with 400': onMount(refusal(400, 'UNSUPPORTED')),
  'with 403': onMount(refusal(403, 'DENIED')),
  'with 500': onMount({ status: 500 }),
  'with a false 201': onMount({ status: 201 }),
  'by a cut connection': onMount('cut'),
  'by the token server': ({ query }) =>
    query.getAll('scope').length > 1 ? refusal(403, 'DENIED') : undefined,
}))
  test(`a mount that is refused ${how} goes the long way`, async (t) => {
    t.like(await pushWithBase(t, habit), { packed: { objects: 3 }, reused: { objects: 0 } });
  });

/** A habit that gives `answer` to the first call that passes the test. */
function once(isMeant, answer) {
  let isDue = true;
  return (call) => {
    if (!isDue || !isMeant(call)) return undefined;
    isDue = false;
    return answer;
  };
}

for (const [title, makeHabit] of Object.entries({
  'refuses a large body with 416': () => (call) =>
    lengthOf(call) > 70_000 ? refusal(416, 'TOO_LARGE') : undefined,
  'never moves its Range on from the first chunk': () => async (call, usual) => {
    if (lengthOf(call) > 70_000) return { status: 413 };
    const answer = await usual();
    return call.method === 'PATCH' ? { ...answer, headers: { ...answer.headers, range: '0-65535' } } : answer;
  },
  'cuts one upload, and forbids PATCH': () => {
    const cut = once(carriesData, 'cut');
    return (call) => (call.method === 'PATCH' ? refusal(403, 'DENIED') : cut(call));
  },
  'does not know a new blob yet when the manifest comes': () =>
    once(setsManifest, refusal(400, 'MANIFEST_BLOB_UNKNOWN')),
  'words a rate limit as 403 with Retry-After': () =>
    once(setsManifest, refusal(403, 'DENIED', '', { 'retry-after': '0' })),
}))
  test(`a push succeeds where a registry ${title}`, async (t) => {
    const { push, isStored } = await setUp(t, makeHabit());
    await push();
    t.true(isStored());
  });

test('one cut upload does not put later blobs into chunks', async (t) => {
  const { writer, blob, uploads } = await setUp(t, once(carriesData, 'cut'));
  await writer.putBlob(blob);
  const before = uploads().length;
  await writer.putBlob(blob);
  t.is(uploads().length - before, 1);
});

test('201 for a blob that the registry then answers with 400 is no success', async (t) => {
  const { push } = await setUp(t, ({ kind }) => (kind === 'blob' ? { status: 400 } : undefined));
  await t.throwsAsync(push(), { message: /it took the blob .* and does not have it/ });
});
