// Logging in to registries with tokens and passwords, and staying logged in when these run out.
import test from 'ava';
import { refusal } from '../../helpers/mock-registry.js';
import { MOUNTS, needs } from '../../helpers/needs.js';
import { installHelper, pushedToMock } from '../../helpers/registry-setting.js';

const basic = (password) => `Basic ${btoa(`user:${password}`)}`;
const unauthorized = (challenge) => refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': challenge });
const bearer = ({ url }, more = '') => unauthorized(`Bearer realm="${url}/token",service="test"${more}`);
const granted = (token, more) => ({ status: 200, body: JSON.stringify({ token, ...more }) });
const tokenCalls = ({ calls }) => calls.filter(({ path }) => path === '/token');

/** A habit that gives a token to anyone, and lets anyone with a token in. */
const withTokens =
  (registry, challenge = () => bearer(registry)) =>
  (call) => {
    if (call.path === '/token') return granted('ticket');
    return call.headers.authorization === 'Bearer ticket' ? undefined : challenge(call);
  };

/** Habits that take only the password that `current()` gives. A token is good as long as its password. */
const GUARDS = {
  Basic: (_, current) => (call) =>
    call.headers.authorization === basic(current()) ? undefined : unauthorized('Basic realm="test"'),
  Bearer:
    (registry, current) =>
    ({ path, headers }) => {
      if (path !== '/token')
        return headers.authorization === `Bearer for-${current()}` ? undefined : bearer(registry);
      return headers.authorization === basic(current())
        ? granted(`for-${current()}`)
        : refusal(401, 'UNAUTHORIZED');
    },
  'Bearer with anonymous tokens and 403':
    (registry, current) =>
    ({ path, headers }) => {
      if (path === '/token')
        return granted(headers.authorization === basic(current()) ? `for-${current()}` : 'anonymous');
      if (!headers.authorization) return bearer(registry);
      return headers.authorization === `Bearer for-${current()}` ? undefined : refusal(403, 'DENIED');
    },
};

/** The registry and a credential helper both take the password from the file `password`. */
function guardWithHelper(w, registry, guard) {
  w.write('password', 'first');
  w.write('auth.json', '{"credsStore":"test"}');
  installHelper(w, 'test', `printf '{"Username":"user","Secret":"%s"}' "$(cat '${w.path('password')}')"`);
  return guard(registry, () => w.text('password'));
}

/** Reads one file through a mount, runs `between`, and reads another. */
async function readAround(w, name, between) {
  const [first, second] = (await w.ok('find tree -type f -printf %P\\n')).split('\n');
  await w.unshared(`mkdir mnt; cfs mount v1.cfs mnt --store cache --from ${name}; trap 'umount mnt' EXIT
    cmp mnt/${first} tree/${first}; ${between}; cp mnt/${second} second`);
  return { got: w.read('second'), wanted: w.read(`tree/${second}`) };
}

for (const [scheme, guard] of Object.entries(GUARDS)) {
  test(`a push asks the helper again when its secret is refused: ${scheme}`, async (t) => {
    const { w, registry } = await pushedToMock(t);
    const check = guardWithHelper(w, registry, guard);
    registry.habit = (call) => {
      if (call.kind === 'manifest' && call.method === 'PUT') w.write('password', 'second');
      return check(call);
    };
    await w.ok(`cfs push v1.cfs docker://${registry.host}/other:v1 --store objects`);
    t.deepEqual(registry.manifests.get('other@v1'), registry.manifests.get('os/app@v1'));
  });

  needs(...MOUNTS, 'fuse')(
    `a mount asks the helper again when its secret is refused: ${scheme}`,
    async (t) => {
      const { w, registry, name } = await pushedToMock(t);
      registry.habit = guardWithHelper(w, registry, guard);
      const { got, wanted } = await readAround(w, name, 'printf second >password');
      t.deepEqual(got, wanted);
      t.true(registry.calls.some(({ headers }) => headers.authorization === basic('second')));
    },
  );
}

test('a token is not sent after its expires_in', async (t) => {
  const { w, registry, pull } = await pushedToMock(t);
  registry.habit = async ({ path, kind, headers }) => {
    if (path === '/token') return granted(`number-${tokenCalls(registry).length}`, { expires_in: 1 });
    if (!headers.authorization) return bearer(registry);
    if (kind === 'manifest') await new Promise((resolve) => setTimeout(resolve, 1100));
  };
  await w.ok(pull);
  const usesOfFirst = registry.calls.filter(({ headers }) => headers.authorization === 'Bearer number-1');
  t.deepEqual(
    usesOfFirst.map(({ kind }) => kind),
    ['manifest'],
  );
});

test('a token with no expires_in serves a whole pull', async (t) => {
  const { w, registry, pull } = await pushedToMock(t);
  registry.habit = withTokens(registry);
  await w.ok(pull);
  t.is(tokenCalls(registry).length, 1);
});

test('an old token that is answered with 403 is replaced', async (t) => {
  const { w, registry, pull } = await pushedToMock(t);
  registry.habit = ({ path, kind, headers }) => {
    if (path === '/token') return granted(`number-${tokenCalls(registry).length}`, { expires_in: 3600 });
    if (!headers.authorization) return bearer(registry);
    if (kind === 'blob' && headers.authorization === 'Bearer number-1') return refusal(403, 'DENIED');
  };
  await w.ok(pull);
  t.deepEqual(w.read('got.cfs'), w.read('v1.cfs'));
});

test('a push asks for one scope, whatever the challenge repeats', async (t) => {
  const { w, registry } = await pushedToMock(t);
  registry.habit = withTokens(registry, () => bearer(registry, ',scope="repository:other:pull"'));
  await w.ok(`cfs push v1.cfs docker://${registry.host}/other:v1 --store objects`);
  t.deepEqual(
    tokenCalls(registry).map(({ query }) => query.getAll('scope')),
    [['repository:other:pull,push']],
  );
});

for (const status of [401, 403, 404])
  test(`a challenge is fetched from /v2/ when a repository answers ${status} with none`, async (t) => {
    const { w, registry, pull } = await pushedToMock(t);
    registry.habit = withTokens(registry, ({ path }) => (path === '/v2/' ? bearer(registry) : { status }));
    await w.ok(pull);
    t.deepEqual(w.read('got.cfs'), w.read('v1.cfs'));
  });

test('a credsStore that is not installed is only a warning for a public image', async (t) => {
  const { w, registry, pull } = await pushedToMock(t);
  registry.habit = withTokens(registry);
  w.write('auth.json', '{"credsStore":"absent"}');
  await w.fails(pull, 0, /docker-credential-absent is not installed/);
});

test('a credsStore that is not installed is the error for a private image', async (t) => {
  const { w, registry, pull } = await pushedToMock(t);
  registry.habit = GUARDS.Bearer(registry, () => 'first');
  w.write('auth.json', '{"credsStore":"absent"}');
  await w.fails(pull, 2, /docker-credential-absent is not installed$/);
});
