import { readdirSync } from 'node:fs';
import test from 'ava';
import { parseName } from '../../../dist/remote/registry/name.js';
import { challengeFor } from '../../../dist/remote/registry/challenge.js';
import { noise } from '../../helpers/data.js';
import { inFrontOf } from '../../helpers/registry.js';
import { serve } from '../../helpers/servers.js';
import {
  certificate,
  isolated,
  pushed,
  registryIn,
  SKOPEO,
  withRegistry,
} from '../../helpers/registry-setting.js';

async function layout(w) {
  w.write('one/usr/data', noise(900_000));
  w.write('two/usr/more', noise(100));
  await w.sh(`umoci init --layout layout; umoci new --image layout:v
  for layer in one two; do tar -cf $layer.tar -C $layer .; umoci raw add-layer --image layout:v $layer.tar; done`);
  return w.ok('cfs digest oci:layout:v');
}

const login = (host, entry) => JSON.stringify({ auths: { [host]: entry } });
const BASIC = btoa('user:secret:word');

test('a name is split into host, repository and reference', (t) => {
  t.deepEqual(parseName('docker://alpine'), {
    host: 'docker.io',
    repository: 'library/alpine',
    reference: 'latest',
  });
  t.deepEqual(parseName(`docker://[::1]:5/a/b__c:v@sha256:${'0'.repeat(64)}`), {
    host: '[::1]:5',
    repository: 'a/b__c',
    reference: `sha256:${'0'.repeat(64)}`,
    tag: 'v',
  });
});

test('a malformed name is refused, and its login is not shown', (t) => {
  for (const name of ['h.io/A', 'h.io/a/../b', 'h.io/', 'h.io/a:', 'h.io:99999/a', 'u:secret@h.io/a'])
    t.notRegex(t.throws(() => parseName(`docker://${name}`), { code: 'INVALID_OPTION' }).message, /secret/);
});

test('a challenge is found among others, in any spelling', (t) => {
  t.deepEqual(
    Object.fromEntries(
      challengeFor(
        'bearer',
        'Basic realm="x", BEARER Realm = "a\\"b",scope="r:a:pull,push", service=s, Other c=d',
      ),
    ),
    { realm: 'a"b', scope: 'r:a:pull,push', service: 's' },
  );
});

/** A layout that skopeo pushed to `name` with the tag "v". The file `first` has its manifest's digest. */
async function pushedBySkopeo(t) {
  const w = isolated(t);
  const expected = await layout(w);
  const registry = await registryIn(t, w, 'registry');
  const name = `docker://${registry.host}/app`;
  await w.ok(`${SKOPEO} --digestfile first oci:layout:v ${name}:v`);
  return { w, expected, registry, name };
}

withRegistry('skopeo', 'umoci')('an image that skopeo pushed has the digest of its layout', async (t) => {
  const { w, expected, name } = await pushedBySkopeo(t);
  for (const reference of [':v', `@${w.text('first')}`])
    t.is(await w.ok(`cfs digest ${name}${reference}`, { env: { TMPDIR: w.path('absent') } }), expected);
  await w.fails(`cfs digest ${name}:other`, 2, /no such image/);
});

withRegistry('skopeo', 'umoci')('a pin sees its tag move', async (t) => {
  const { w, name } = await pushedBySkopeo(t);
  await w.ok(`cfs pin ${name}:v`);
  t.like(JSON.parse(w.text('composefs.lock.json')), { pinVersion: 2, sourceDigest: w.text('first') });
  await w.ok(`${SKOPEO} --format v2s2 --digestfile second oci:layout:v ${name}:v`);
  t.like(await w.json('cfs check'), { ok: true, moved: { from: w.text('first'), to: w.text('second') } });
});

withRegistry('skopeo', 'umoci')('a cut layer is resumed, and a damaged one leaves nothing', async (t) => {
  const { w, expected, registry } = await pushedBySkopeo(t);
  await w.sh('mkdir tmp');
  const front = await inFrontOf(t, registry);
  front.meddle = (request, response, pass) =>
    pass((body) =>
      body.length > 300_000
        ? response.write(body.subarray(0, 200_000), () => response.destroy())
        : response.end(body),
    );
  t.is(await w.ok(`cfs digest docker://${front.host}/app:v`), expected, 'a cut layer is resumed');
  front.meddle = (request, response, pass) =>
    pass((body) => response.end(body.length > 300_000 ? body.fill(1, 5000, 5001) : body));
  await w.fails(`cfs build docker://${front.host}/app:v image --store tmp`, 2, /damaged|digest/);
  t.deepEqual([w.exists('image'), readdirSync(w.path('tmp'))], [false, []]);
});

withRegistry(
  'skopeo',
  'umoci',
  'openssl',
  'htpasswd',
)('a login and TLS, from each kind of file and from a helper', async (t) => {
  const w = isolated(t);
  const expected = await layout(w);
  await certificate(w, 'tls');
  await w.ok('htpasswd -cbB passwords user secret:word');
  const { host } = await registryIn(t, w, 'registry', {
    http: { tls: { certificate: w.path('tls.crt'), key: w.path('tls.key') } },
    auth: { htpasswd: { realm: 'r', path: w.path('passwords') } },
  });
  const digest = `cfs digest docker://${host}/team/app:v`;
  await w.fails(digest, 2, /certificate/);
  w.env.NODE_EXTRA_CA_CERTS = w.path('tls.crt');
  await w.fails(digest, 2, /it wants a login/);
  await w.ok(`skopeo login --tls-verify=false -u user -p secret:word ${host}`);
  await w.ok(`${SKOPEO} oci:layout:v docker://${host}/team/app:v`);
  t.is(await w.ok(digest), expected);
  await w.sh(`cfs build oci:layout:v image --store objects; cfs push image docker://${host}/team/image --store objects
  cfs pull docker://${host}/team/image got.cfs --store got --digest ${expected}; cmp image got.cfs`);

  w.write(
    'auth.json',
    `\ufeff${JSON.stringify({ auths: { [host]: { auth: btoa('user:wrong') }, [`${host}/team`]: { auth: BASIC } } }, null, 1).replaceAll('\n', '\r\n')}`,
  );
  t.is(await w.ok(digest), expected);
  for (const [text, message] of [
    [login(host, { auth: btoa('user:secret') }), /refuses the login from .*auth.json/],
    ['{"auths": secret', /not a valid file of logins/],
  ]) {
    w.write('auth.json', text);
    t.notRegex((await w.fails(digest, 2, message)).stderr, /secret|dXNlc/);
  }

  const env = {
    REGISTRY_AUTH_FILE: undefined,
    XDG_RUNTIME_DIR: w.path('none'),
    XDG_CONFIG_HOME: w.path('none'),
    DOCKER_CONFIG: w.path('docker'),
    PATH: `${w.path('bin')}:${w.env.PATH}`,
  };
  w.write(
    'bin/docker-credential-test',
    `#!/bin/sh\n[ "$1 $(cat)" = 'get ${host}' ] && echo '{"Username":"user","Secret":"secret:word"}'\n`,
  );
  await w.ok('chmod +x bin/docker-credential-test');
  for (const config of [
    login(`https://${host}/v1/`, { auth: BASIC }),
    '{"credsStore":"test"}',
    JSON.stringify({ credsStore: 'other', credHelpers: { [host]: 'test' } }),
  ]) {
    w.write('docker/config.json', config);
    t.is(await w.ok(digest, { env }), expected, config);
  }
});

withRegistry()('tokens that run out are renewed, and a redirect carries no secret', async (t) => {
  const { w, front, registry, pull, name } = await pushed(t);
  let [token, uses] = [0, 0];
  const scopes = new Set();
  const tokens = await serve(t, (request, response) => {
    if (request.headers.authorization !== `Basic ${BASIC}`) return response.writeHead(401).end();
    new URL(request.url, 'http://x').searchParams.getAll('scope').forEach((scope) => scopes.add(scope));
    uses = 0;
    response.end(JSON.stringify({ token: `t${++token}` }));
  });
  const storage = await inFrontOf(t, registry);
  front.meddle = (request, response, pass) => {
    if (request.headers.authorization !== `Bearer t${token}` || ++uses > 2)
      response.writeHead(401, { 'www-authenticate': `Bearer realm="${tokens.url}/token",service="s"` }).end();
    else if (request.method === 'GET' && request.url.includes('/blobs/'))
      response.writeHead(307, { location: storage.url + request.url }).end();
    else pass();
  };
  await w.fails(pull, 2, /it wants a login/);
  w.write('auth.json', login(front.host, { auth: BASIC }));
  await w.ok(pull);
  t.true(token > 1 && storage.requests.length >= 3);
  t.deepEqual(
    storage.requests.filter(({ authorization }) => authorization),
    [],
  );
  await w.ok(`cfs push v1.cfs ${name}2:v1 --store objects`);
  t.deepEqual([...scopes], ['repository:os/app:pull', 'repository:os/app2:pull,push']);
});

test('the images of a local engine come through skopeo, and its copy is removed', async (t) => {
  const w = isolated(t);
  w.write('bin/skopeo', `#!/bin/sh\necho 'level=fatal msg="no image in \\"$7\\""' >&2; exit 1\n`);
  await w.sh('chmod +x bin/skopeo; mkdir tmp');
  for (const source of ['containers-storage:app', 'docker-daemon:app:v'])
    await w.fails(`cfs digest ${source}`, 2, /skopeo cannot copy it: no image in/, {
      env: { PATH: `${w.path('bin')}:${w.env.PATH}`, TMPDIR: w.path('tmp') },
    });
  t.deepEqual(w.list('tmp'), []);
});

withRegistry()('a token server with no OAuth 2, a stale identity token, and a refused mount', async (t) => {
  const { w, front, pull, name } = await pushed(t);
  let status = 400;
  const tokens = await serve(t, (request, response) =>
    request.method === 'POST' ? response.writeHead(status).end() : response.end('{"access_token":"t"}'),
  );
  front.meddle = (request, response, pass) =>
    request.headers.authorization === 'Bearer t' && !request.url.includes('mount=')
      ? pass()
      : response.writeHead(401, { 'www-authenticate': `Bearer realm="${tokens.url}"` }).end();
  w.write('auth.json', login(front.host, { auth: BASIC, identitytoken: 'r' }));
  await w.fails(pull, 2, /refuses the login from .*auth.json/);
  status = 404;
  t.like(await w.json(`cfs push v1.cfs ${name}2:v --store objects --base ${name}:v1`), {
    packed: { objects: 61 },
  });
});
