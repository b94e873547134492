// Where containers-registries.conf(5) sends a request. skopeo reads the same files, and must go the same way.
import test from 'ava';
import { locationForPush, locationsForPull } from '../../../dist/remote/registry/locations.js';
import { parseName } from '../../../dist/remote/registry/name.js';
import { addRegistriesFile, emptyConf } from '../../../dist/remote/registry/registries-conf.js';
import { mockRegistry, refusal } from '../../helpers/mock-registry.js';
import { needs } from '../../helpers/needs.js';
import {
  certificate,
  CONTAINERS,
  installHelper,
  isolated,
  pushedToMock,
} from '../../helpers/registry-setting.js';

const CONF = `${CONTAINERS}/registries.conf`;
const DIGEST = `@sha256:${'0'.repeat(64)}`;
const table = (location, more = '') => `[[registry]]\nlocation = "${location}"\ninsecure = true\n${more}\n`;
const mirror = (location, more = '') =>
  `[[registry.mirror]]\nlocation = "${location}"\ninsecure = true\n${more}\n`;
const choosy = (host) =>
  table(`${host}/os`) +
  ['digest-only', 'tag-only', 'all']
    .map((use) => mirror(`${host}/${use}`, `pull-from-mirror = "${use}"`))
    .join('');

/** `asked` are the repositories in which os/app is looked for. */
const ROUTES = {
  'mirrors are tried in order, and the registry last': {
    conf: (host) => table(`${host}/os`) + mirror(`${host}/two`) + mirror(`${host}/one`),
    asked: ['two/app', 'one/app', 'os/app'],
  },
  'a tag skips digest-only mirrors': {
    conf: (host) => choosy(host),
    asked: ['tag-only/app', 'all/app', 'os/app'],
  },
  'a digest skips tag-only mirrors': {
    conf: (host) => choosy(host),
    reference: DIGEST,
    asked: ['digest-only/app', 'all/app', 'os/app'],
  },
  'a tag skips all mirrors with mirror-by-digest-only': {
    conf: (host) => table(`${host}/os`, 'mirror-by-digest-only = true') + mirror(`${host}/one`),
    asked: ['os/app'],
  },
  'the longest prefix of whole parts is replaced by its location': {
    conf: (host) =>
      table(`${host}/wide`, `prefix = "${host}"`) +
      table(`${host}/moved`, `prefix = "${host}/os"`) +
      table(`${host}/part`, `prefix = "${host}/os/ap"`),
    asked: ['moved/app'],
  },
  'a blocked registry is not asked': { conf: (host) => table(host, 'blocked = true'), asked: [] },
  'the mirror of a blocked registry is asked': {
    conf: (host) => table(`${host}/os`, 'blocked = true') + mirror(`${host}/one`),
    asked: ['one/app'],
  },
  'keys are read in any case': {
    conf: (host) => `[[Registry]]\nLocation = "${host}"\nInsecure = true\nBlocked = true`,
    asked: [],
  },
  'tables that disagree on blocking let nothing through': {
    conf: (host) => table(host) + table(host, 'blocked = true'),
    asked: [],
  },
  'version 1 blocks': {
    conf: (host) =>
      `[registries.insecure]\nregistries = ["${host}"]\n[registries.block]\nregistries = ["${host}"]`,
    asked: [],
  },
};

const PROGRAMS = ['skopeo inspect --raw', 'cfs digest'];
const askedOf = ({ calls }) =>
  calls
    .splice(0)
    .filter(({ kind }) => kind === 'manifest')
    .map(({ repository }) => repository);

for (const [title, { conf, reference = ':v1', asked }] of Object.entries(ROUTES))
  needs('skopeo')(`as in skopeo, ${title}`, async (t) => {
    const [w, registry] = [isolated(t), await mockRegistry(t)];
    w.write(CONF, conf(registry.host));
    for (const program of PROGRAMS) {
      const { stderr } = await w.run(`${program} docker://${registry.host}/os/app${reference}`);
      t.deepEqual(askedOf(registry), asked, program);
      if (asked.length === 0) t.regex(stderr, /blocked/);
    }
  });

for (const [title, conf] of [
  ['insecure', table],
  ['insecure of version 1', (host) => `[registries.insecure]\nregistries = ["${host}"]`],
])
  needs('skopeo', 'openssl')(`as in skopeo, ${title} takes any certificate`, async (t) => {
    const w = isolated(t);
    await certificate(w, 'tls');
    const registry = await mockRegistry(t, { tls: { key: w.read('tls.key'), cert: w.read('tls.crt') } });
    w.write(CONF, conf(registry.host));
    for (const program of PROGRAMS) {
      await w.run(`${program} docker://${registry.host}/os/app:v1`);
      t.deepEqual(askedOf(registry), ['os/app'], program);
    }
  });

needs('skopeo')('as in skopeo, credential-helpers names where logins come from', async (t) => {
  const habit = ({ headers }) =>
    headers.authorization
      ? undefined
      : refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': 'Basic realm="test"' });
  const [w, { host, calls }] = [isolated(t), await mockRegistry(t, { habit })];
  w.write(CONF, `credential-helpers = ["test"]\n${table(host)}`);
  w.write('auth.json', JSON.stringify({ auths: { [host]: { auth: btoa('user:file') } } }));
  installHelper(w, 'test', `echo '{"Username":"user","Secret":"helper"}'`);
  for (const program of PROGRAMS) {
    await w.run(`${program} docker://${host}/os/app:v1`);
    t.is(calls.splice(0).at(-1).headers.authorization, `Basic ${btoa('user:helper')}`, program);
  }
});

test('a pull takes all from the mirror that has the image', async (t) => {
  const { w, registry, pull } = await pushedToMock(t);
  const primary = await mockRegistry(t);
  w.write(CONF, table(primary.host) + mirror(registry.host));
  await w.ok(pull.replace(registry.host, primary.host));
  t.deepEqual(w.read('got.cfs'), w.read('v1.cfs'));
  t.is(primary.calls.length, 0);
});

test('a push goes to the name as it is written', async (t) => {
  const { w, registry } = await pushedToMock(t);
  const { host } = registry;
  w.write(CONF, table(`${host}/moved`, `prefix = "${host}/new"`) + mirror(`${host}/one`));
  await w.ok(`cfs push v1.cfs docker://${host}/new/app:v1 --store objects`);
  t.deepEqual(new Set(askedOf(registry)), new Set(['new/app']));
});

test('a push to a blocked registry is refused, with the name of the file', async (t) => {
  const { w, registry, name } = await pushedToMock(t);
  w.write(CONF, table(registry.host, 'blocked = true'));
  await w.fails(`cfs push v1.cfs ${name} --store objects`, 2, /is blocked in .*registries\.conf/);
  t.is(registry.calls.length, 0);
});

test('a wildcard covers subdomains of any depth, and no other host', (t) => {
  const conf = emptyConf();
  addRegistriesFile(conf, 'file', '[[registry]]\nprefix = "*.example.com"\nlocation = "moved.test"', t.fail);
  const hostFor = (host) => locationsForPull(parseName(`docker://${host}/app`), conf)[0].name.host;
  const others = ['example.com', 'badexample.com', 'a.example.com.test'];
  t.deepEqual(['a.example.com', 'a.b.example.com', ...others].map(hostFor), [
    'moved.test',
    'moved.test',
    ...others,
  ]);
});

for (const [title, text, message] of [
  [
    'bad TOML is named by file and line',
    '# A note\n[[registry]]\nlocation = a.test\n',
    /registries\.conf.*line 3: it is not valid TOML/,
  ],
  [
    'a value of the wrong type is named by file and field',
    table('a.test', 'blocked = "yes"'),
    /registries\.conf.*registry\.0\.blocked/,
  ],
  [
    'mirror-by-digest-only with pull-from-mirror is refused',
    table('a.test', 'mirror-by-digest-only = true') + mirror('b.test', 'pull-from-mirror = "all"'),
    /registries\.conf: the table for a\.test has both/,
  ],
])
  test(title, async (t) => {
    const [w, { host }] = [isolated(t), await mockRegistry(t)];
    w.write(CONF, text);
    await w.fails(`cfs digest docker://${host}/app`, 2, message);
  });

/** The settings of some files in order, and their warnings. */
function confOf(...texts) {
  const [conf, warnings] = [emptyConf(), []];
  for (const text of texts) addRegistriesFile(conf, 'file', text, (warning) => warnings.push(warning));
  return { conf, warnings };
}

const block = (prefix) => `[[registry]]\nprefix = "${prefix}"\nblocked = true\n`;

for (const [text, blocked, allowed] of [
  [block('a.test'), ['A.Test/app', 'a.test:443/app', 'a.test:5000/app'], ['b.a.test/app', 'a.tester/app']],
  [block('A.TEST.'), ['a.test/app'], ['b.test/app']],
  [block('a.test:443'), ['a.test/app', 'a.test:0443/app'], ['a.test:4430/app']],
  [block('a.test/os') + table('a.test'), ['a.test:443/os/app', 'A.test/os/app'], ['a.test:5000/os/app']],
  [block('a.test') + table('a.test/os'), ['A.test/app'], ['a.test/os/app', 'A.test/os/app']],
  [block('*.a.test'), ['B.A.TEST/app', 'c.b.a.test:5000/app'], ['a.test/app']],
  [block('b.a.test') + '[[registry]]\nprefix = "*.a.test"', ['b.a.test/app'], ['c.a.test/app']],
  [block('docker.io/library/os'), ['os', 'registry-1.docker.io/library/os'], ['docker.io/team/os']],
  [block('docker.io') + table('registry-1.docker.io'), ['os'], ['registry-1.docker.io/library/os']],
  [block('[::1]:5000'), ['[0:0::1]:5000/app'], ['[::1]:5001/app']],
])
  test(`a block holds for each spelling of its host: ${JSON.stringify(text)}`, (t) => {
    const { conf, warnings } = confOf(text);
    for (const locate of [locationForPush, (...given) => locationsForPull(...given).at(-1)]) {
      const isBlocked = (name) => locate(parseName(`docker://${name}`), conf).blockedBy;
      t.deepEqual([...blocked, ...allowed].filter(isBlocked), blocked);
    }
    t.deepEqual(warnings, []);
  });

for (const [text, warning] of [
  [table('a.test', 'block = true'), /no setting: registry\.block$/],
  [table('a.test') + mirror('b.test', 'blocked = true'), /no setting: registry\.mirror\.blocked$/],
  ['[[registries]]\nblocked = true', /no setting: registries\.blocked$/],
  ['[registries.blocked]\nregistries = ["a.test"]', /no setting: registries\.blocked\.registries$/],
  ...['a.test ', 'docker://a.test', 'a.test/App', 'team/app'].map((prefix) => [
    block(prefix),
    /matches no image/,
  ]),
])
  test(`a block that can have no effect is warned of: ${JSON.stringify(text)}`, (t) => {
    t.regex(confOf(text).warnings.join(), warning);
  });

test('the settings that do not concern us pass with no warning', (t) => {
  const text = `unqualified-search-registries = ["a.test"]\nshort-name-mode = "enforcing"
additional-layer-store-auth-helper = "helper"\n[aliases]\n"os" = "a.test/os"`;
  t.deepEqual(confOf(text).warnings, []);
});

test('an empty list of credential helpers brings back the files of logins', (t) => {
  const { conf } = confOf('credential-helpers = ["test"]', 'credential-helpers = []', '');
  t.deepEqual(conf.credentialHelpers, ['containers-auth.json']);
});

test('a blocked mirror is not asked, and the error says so', async (t) => {
  const [w, registry] = [isolated(t), await mockRegistry(t)];
  const { host } = registry;
  w.write(CONF, table(`${host}/os`) + mirror(`${host}/one`) + block(`${host}/one`));
  await w.fails(
    `cfs digest docker://${host}/os/app`,
    2,
    /mirror \S+one\/app: it is blocked in .*registries\.conf/,
  );
  t.deepEqual(askedOf(registry), ['os/app']);
});

test('namespace-proxy is sent to its mirror alone', async (t) => {
  const [w, { host, calls }] = [isolated(t), await mockRegistry(t)];
  w.write(CONF, table(`${host}/os`) + mirror(`${host}/one`, 'namespace-proxy = "a.test"'));
  await w.run(`cfs digest docker://${host}/os/app`);
  const sent = calls.filter(({ kind }) => kind === 'manifest').map(({ query }) => query.get('ns'));
  t.deepEqual(sent, ['a.test', null]);
});
