// A credential helper that is not installed must not turn a refused shortcut into a failure.
import test from 'ava';
import { noise } from '../../helpers/data.js';
import { refusal } from '../../helpers/mock-registry.js';
import { pushedToMock } from '../../helpers/registry-setting.js';

/** A registry that gives anyone a token, and answers with `status` where `isRefused` says so. */
async function refusing(t, status, isRefused) {
  const setting = await pushedToMock(t);
  const { w, registry } = setting;
  const challenge = { 'www-authenticate': `Bearer realm="${registry.url}/token"` };
  w.write('auth.json', '{"credsStore":"absent"}');
  registry.habit = (call) => {
    if (call.path === '/token') return { status: 200, body: '{"token":"anonymous"}' };
    if (!call.headers.authorization) return refusal(401, 'UNAUTHORIZED', '', challenge);
    return isRefused(call) ? refusal(status, 'DENIED', '', challenge) : undefined;
  };
  return { ...setting, wasRefused: () => registry.calls.some(isRefused) };
}

for (const status of [401, 403]) {
  test(`a blob is uploaded after its mount is refused with ${status}`, async (t) => {
    const { w, registry, name, wasRefused } = await refusing(t, status, ({ query }) => query.has('mount'));
    const other = `docker://${registry.host}/other:v1`;
    await w.ok(`cfs push v1.cfs ${other} --store objects --base ${name}`);
    t.true(wasRefused());
    await w.ok(`cfs pull ${other} got.cfs --store got`);
    t.deepEqual(w.read('got.cfs'), w.read('v1.cfs'));
  });

  test(`single ranges follow when several are refused with ${status}`, async (t) => {
    const hasSeveral = ({ headers }) => headers.range?.includes(',');
    const { w, name, wasRefused } = await refusing(t, status, hasSeveral);
    for (let index = 10; index < 30; index++)
      for (const tree of index % 2 ? ['all', 'half'] : ['all'])
        w.write(`${tree}/${index}`, Buffer.concat([noise(30_000), Buffer.from([index])]));
    await w.ok('cfs build all all.cfs --store objects');
    await w.ok('cfs build half half.cfs --store got');
    await w.ok(`cfs push all.cfs ${name} --store objects`);
    await w.ok(`cfs pull ${name} got.cfs --store got`);
    t.true(wasRefused());
    t.deepEqual(w.read('got.cfs'), w.read('all.cfs'));
  });
}

test('the helper is the error when the image itself is refused', async (t) => {
  const { w, pull } = await refusing(t, 401, ({ kind }) => kind === 'manifest');
  const { error, exitCode } = await w.json(pull);
  t.is(exitCode, 2);
  t.is(error.code, 'INVALID_CONFIG');
  t.regex(error.message, /the credential helper docker-credential-absent is not installed$/);
});
