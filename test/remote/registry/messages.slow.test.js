// What a registry says is shown: cut short, escaped, and without our secrets.
import test from 'ava';
import { writeFiles } from '../../helpers/data.js';
import { mockRegistry, refusal } from '../../helpers/mock-registry.js';
import { isolated } from '../../helpers/registry-setting.js';

const PASSWORD = 'Xq7/Zk2+Wv9&Jm4=Rb8Ty';
const BASIC = btoa(`user:${PASSWORD}`);
const TOKEN = 'Hn3Gd6Lc1Fp5Ks0Bw7Yz2Mx8Qv4Nj9';

/** A registry that gives a token for the login, and then has `habit`. */
async function setUp(t, habit) {
  const w = isolated(t);
  const registry = await mockRegistry(t);
  w.write('auth.json', JSON.stringify({ auths: { [registry.host]: { auth: BASIC } } }));
  registry.habit = (call, usual) => {
    if (call.path === '/token') return { status: 200, body: JSON.stringify({ token: TOKEN }) };
    if (call.headers.authorization === `Bearer ${TOKEN}`) return habit(call, usual);
    return refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': `Bearer realm="${registry.url}/token"` });
  };
  return { w, registry, name: `docker://${registry.host}/app:v` };
}

/** What a command prints when it gets that answer. */
async function shownFor(t, answer) {
  const { w, name } = await setUp(t, () => answer);
  return (await w.fails(`cfs digest ${name} --retries 0`, 2, /HTTP \d+/)).stderr;
}

async function pushCommand(w, name) {
  writeFiles(w, 'tree', 1);
  await w.ok('cfs build tree image --store objects');
  return `cfs push image ${name} --store objects`;
}

const inError = (text) => refusal(400, 'DENIED', text);
const inWarning = (text) => ({ status: 400, headers: { warning: `299 - "${text}"` } });

for (const [title, answer, shown] of [
  ['an error body', refusal(403, 'DENIED', 'quota is used up'), /HTTP 403 \(DENIED: quota is used up\)/],
  ['the reason for a 404', refusal(404, 'NAME_UNKNOWN', 'no such project'), /no such image.*no such project/],
  ['plain text', { status: 429, body: 'slow\ndown\n' }, /HTTP 429 \(slow down\)/],
  [
    'the title of a page',
    { status: 502, body: '<html><title>No way</title><p>x</p>' },
    /HTTP 502 \(No way\)/,
  ],
  [
    "a storage service's XML",
    { status: 403, body: '<Error><Message>Expired</Message></Error>' },
    /\(Expired\)/,
  ],
])
  test(`${title} is shown`, async (t) => t.regex(await shownFor(t, answer), shown));

test('the reason for a refused upload is shown', async (t) => {
  const { w, name } = await setUp(t, ({ method }) =>
    method === 'PUT' ? refusal(412, 'DENIED', 'the project is read-only') : undefined,
  );
  await w.fails(await pushCommand(w, name), 2, /HTTP 412 \(DENIED: the project is read-only\)/);
});

test("a token server's reason is shown, without the login that it echoes", async (t) => {
  const { w, name, registry } = await setUp(t, () => {});
  const { habit } = registry;
  registry.habit = (call) =>
    call.path === '/token'
      ? { status: 401, body: JSON.stringify({ details: `locked: ${call.headers.authorization}` }) }
      : habit(call);
  await w.fails(`cfs digest ${name}`, 2, /HTTP 401 \(locked: Basic \*\*\*\)/);
});

test('each warning is shown once, and the push succeeds', async (t) => {
  const warning = '299 - "moving, \\"soon\\"", 299 - "old API"';
  const { w, name, registry } = await setUp(t, async (_, usual) => {
    const answer = await usual();
    return { ...answer, headers: { ...answer.headers, warning } };
  });
  const { exitCode, stderr } = await w.run(await pushCommand(w, name));
  t.deepEqual(
    [exitCode, stderr.match(/\S+ says: .*/g)],
    [0, [`${registry.host} says: moving, "soon"`, `${registry.host} says: old API`]],
  );
});

for (const [place, answerWith, prefix] of [
  ['an error', inError, 'DENIED: '],
  ['a warning', inWarning, ''],
]) {
  test(`${place} is cut short`, async (t) => {
    t.regex(await shownFor(t, answerWith(`start ${'x'.repeat(5000)}`)), /start x{200,300}\.\.\./);
  });

  test(`${place} shows no password or token, in any spelling or in part`, async (t) => {
    const echoes = [
      PASSWORD,
      encodeURIComponent(PASSWORD),
      BASIC,
      TOKEN,
      TOKEN.slice(5, 17),
      PASSWORD.slice(-12),
    ];
    t.regex(await shownFor(t, answerWith(`got ${echoes.join(' ')} end`)), /got (\*\*\* ){6}end/);
  });

  test(`${place} that is cut within a secret shows no stump of it`, async (t) => {
    const shown = await shownFor(t, answerWith(`${'x'.repeat(291 - prefix.length)}${TOKEN}`));
    t.regex(shown, /x\*\*\*/);
  });
}

test('an error cannot drive the terminal or forge a line', async (t) => {
  const shown = await shownFor(t, inError('a\x1b[2Jb\x07c\x9bd\u202ee\r\nok'));
  t.regex(shown, /a\\.+b\\.+c\\.+d\\.+e ok/);
  t.regex(shown, /^[ -~]*$/);
});

test('a warning cannot drive the terminal', async (t) => {
  const shown = await shownFor(t, inWarning('a\x9b2Jb'));
  t.regex(shown, /says: a\\.+2Jb/);
  t.regex(shown, /^[ -~\n]*$/);
});

test('the query of a signed URL is not shown', async (t) => {
  const shown = await shownFor(t, inError('no https://storage.test/blob?X-Signature=abcdef here'));
  t.regex(shown, /no https:\/\/storage.test\/blob\?\*\*\* here/);
});
