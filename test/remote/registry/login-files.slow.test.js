// Which login is found for an image, among the files of containers-auth.json(5), Docker and ostree.
import test from 'ava';
import { mockRegistry, refusal } from '../../helpers/mock-registry.js';
import { needs } from '../../helpers/needs.js';
import { PROJECT } from '../../helpers/workspace.js';
import { CONTAINERS, installHelper, isolated } from '../../helpers/registry-setting.js';

const entry = (password) => ({ auth: btoa(`user:${password}`) });
const logins = (auths) => JSON.stringify({ auths });

/** What findCredentials gives for each name, in a process that has the workspace's environment. It sends nothing. */
async function loginsFor(w, ...names) {
  const script = `import { findCredentials } from '${PROJECT}dist/remote/registry/credentials.js';
    import { parseName } from '${PROJECT}dist/remote/registry/name.js';
    for (const name of process.argv.slice(1))
      console.log(atob((await findCredentials(parseName('docker://' + name), {})).credentials?.basic ?? ''));`;
  return (await w.ok([process.execPath, '--input-type=module', '-e', script, ...names])).split('\n');
}

/** A registry that wants a login and has no image. `sent()` gives the logins that came since it was last called. */
async function askingRegistry(t) {
  const habit = ({ headers }) =>
    headers.authorization
      ? undefined
      : refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': 'Basic realm="test"' });
  const { host, calls } = await mockRegistry(t, { habit });
  const sent = () =>
    [...new Set(calls.splice(0).flatMap(({ headers }) => headers.authorization ?? []))].map((header) =>
      atob(header.slice('Basic '.length)),
    );
  return { host, sent, name: `docker://${host}/team/app:v1` };
}

/** In each, the right password is `good`. */
const FILES = {
  'the exact key comes before a URL': (host) => ({
    'containers/auth.json': logins({ [`https://${host}/v1/`]: entry('old'), [host]: entry('good') }),
  }),
  'the longest namespace wins': (host) => ({
    'containers/auth.json': logins({
      [host]: entry('wide'),
      [`${host}/team`]: entry('good'),
      [`${host}/team/ap`]: entry('other'),
    }),
  }),
  'fields are read in any case': (host) => ({
    'containers/auth.json': JSON.stringify({ Auths: { [host]: { Auth: btoa('user:good') } } }),
  }),
  'an entry that is null is passed over': (host) => ({
    'containers/auth.json': logins({ 'other.test': null, [host]: entry('good') }),
  }),
  'an auth with no colon does not hide a later login': (host) => ({
    'containers/auth.json': logins({ [host]: { auth: btoa('user') } }),
    [`${CONTAINERS}/auth.json`]: logins({ [host]: entry('good') }),
  }),
  "the user's file for containers comes before Docker's": (host) => ({
    'containers/auth.json': logins({}),
    [`${CONTAINERS}/auth.json`]: logins({ [host]: entry('good') }),
    '../home/.docker/config.json': logins({ [host]: entry('later') }),
  }),
};

for (const [title, filesFor] of Object.entries(FILES))
  needs('skopeo')(`as in skopeo, ${title}`, async (t) => {
    const [w, { host, name, sent }] = [isolated(t), await askingRegistry(t)];
    Object.assign(w.env, { REGISTRY_AUTH_FILE: undefined, XDG_RUNTIME_DIR: w.dir });
    for (const [file, text] of Object.entries(filesFor(host))) w.write(file, text);
    for (const program of ['skopeo inspect --raw --tls-verify=false', 'cfs digest']) {
      await w.run(`${program} ${name}`);
      t.deepEqual(sent(), ['user:good'], program);
    }
  });

test('with REGISTRY_AUTH_FILE, no other file is read', async (t) => {
  const w = isolated(t);
  w.write('auth.json', logins({ 'named.test': entry('good') }));
  w.write(`${CONTAINERS}/auth.json`, logins({ 'other.test': entry('other') }));
  t.deepEqual(await loginsFor(w, 'other.test/app', 'named.test/app'), ['', 'user:good']);
});

const HUB_IMAGES = [
  'alpine',
  'docker.io/a/b',
  'index.docker.io/a/b',
  'registry-1.docker.io/a/b',
  'registry.hub.docker.com/a/b',
];
const onEachHubName = HUB_IMAGES.map(() => 'user:good');

for (const key of ['https://index.docker.io/v1/', 'docker.io', 'registry-1.docker.io'])
  test(`Docker Hub's login under ${key} is found for each of its host names, and for no other`, async (t) => {
    const w = isolated(t);
    w.write('auth.json', logins({ [key]: entry('good') }));
    t.deepEqual(await loginsFor(w, 'docker.io.test/a/b', ...HUB_IMAGES), ['', ...onEachHubName]);
  });

test("a helper that has Docker Hub's login under docker's URL serves each of its host names", async (t) => {
  const w = isolated(t);
  w.write('auth.json', '{"credsStore":"test"}');
  installHelper(
    w,
    'test',
    `[ "$(cat)" = https://index.docker.io/v1/ ] || { echo credentials not found in native keychain; exit 1; }
    echo '{"Username":"user","Secret":"good"}'`,
  );
  t.deepEqual(await loginsFor(w, ...HUB_IMAGES), onEachHubName);
});

needs('a mount namespace')("ostree's auth.json is read", async (t) => {
  const [w, { host, name, sent }] = [isolated(t), await askingRegistry(t)];
  w.write('ostree/auth.json', logins({ [host]: entry('good') }));
  await w.unshared(`mount -t tmpfs none /run; cp -r ostree /run; cfs digest ${name} || true`, {
    env: { REGISTRY_AUTH_FILE: undefined, XDG_RUNTIME_DIR: undefined },
  });
  t.deepEqual(sent(), ['user:good']);
});
