// Where registries.conf and certs.d are looked for. The lists are those of their manual pages in containers/image 5.42.
import { chmodSync, symlinkSync } from 'node:fs';
import test from 'ava';
import { mockRegistry } from '../../helpers/mock-registry.js';
import { needs } from '../../helpers/needs.js';
import { PROJECT } from '../../helpers/workspace.js';
import { CONTAINERS, isolated } from '../../helpers/registry-setting.js';

const withMachine = needs('a mount namespace');
const UIDS = { root: 0, 'a user': 1234 };
const BLOCK = '[[registry]]\nlocation = "127.0.0.1"\nblocked = true\n';

/** Runs a script where /etc and /usr/share are the workspace's own. Programs may be found through /etc/alternatives. */
const onMachine = (w, script) =>
  w.unshared(`mkdir -p etc usr/share; [ ! -d /etc/alternatives ] || cp -a /etc/alternatives etc
  mount --no-mtab --bind etc /etc; mount --no-mtab --bind usr/share /usr/share
  unset CONTAINERS_REGISTRIES_CONF; export HOME=$PWD/home
  ${script}`);

/** Gives the value of a JavaScript expression, which may use one of our modules and `fs`, for a user on that machine. */
async function evaluated(w, uid, module, expression, variables = '') {
  w.write(
    'script.mjs',
    `import * as fs from 'node:fs';
    import * as ours from '${PROJECT}dist/remote/registry/${module}.js';
    process.setuid(${uid});
    console.log(JSON.stringify(${expression}));`,
  );
  const output = await onMachine(w, `chown -R ${uid} .; ${variables} node script.mjs`);
  return JSON.parse(output.replaceAll(w.dir, ''));
}

const FILES_READ = '[...ours.registriesFiles(() => {})].map(({ file }) => file)';

/** Takes the first place that `find` gives away, again and again, and lists them. */
const oneByOne = (count, find) =>
  `Array.from({ length: ${count} }, () => { const first = ${find}; fs.rmSync(first, { recursive: true }); return first; })`;

const machineFolders = (uid, name, ending) =>
  ['/etc/containers', '/usr/share/containers'].flatMap((top) =>
    uid === 0
      ? [`${top}/${name}.rootful.${ending}`, `${top}/${name}.${ending}`]
      : [
          `${top}/${name}.rootless.${ending}/1234`,
          `${top}/${name}.rootless.${ending}`,
          `${top}/${name}.${ending}`,
        ],
  );

/** Writes a file into the folders of both kinds of user, so that reading the wrong ones shows. */
function writeEverywhere(w, folders, file) {
  for (const uid of Object.values(UIDS)) for (const folder of folders(uid)) w.write(`.${folder}/${file}`, '');
}

withMachine('the first main file that exists is the only one', async (t) => {
  const w = isolated(t);
  const files = ['/home/.config', '/etc', '/usr/share'].map((top) => `${top}/containers/registries.conf`);
  for (const file of files) w.write(`.${file}`, '');
  t.deepEqual(await evaluated(w, 0, 'registries-files', oneByOne(3, `${FILES_READ}.join()`)), files);
});

for (const [who, uid] of Object.entries(UIDS)) {
  withMachine(`a drop-in hides those of its name in later folders, for ${who}`, async (t) => {
    const w = isolated(t);
    const folders = (id) => [
      '/xdg/containers/registries.conf.d',
      ...machineFolders(id, 'registries', 'conf.d'),
    ];
    writeEverywhere(w, folders, '10.conf');
    w.write('home/.config/containers/registries.conf.d/20.conf', '');
    const expected = folders(uid).map((folder) => `${folder}/10.conf`);
    const all = oneByOne(expected.length, `${FILES_READ}.join()`);
    t.deepEqual(await evaluated(w, uid, 'registries-files', all, 'XDG_CONFIG_HOME=$PWD/xdg'), expected);
  });

  withMachine(`the first certs.d folder for the host counts, for ${who}`, async (t) => {
    const w = isolated(t);
    const folders = (id) => [
      '/xdg/containers/certs.d',
      ...machineFolders(id, 'certs', 'd'),
      '/etc/docker/certs.d',
    ];
    writeEverywhere(w, folders, 'a.test:5000/note');
    const expected = folders(uid).map((folder) => `${folder}/a.test:5000`);
    const all = oneByOne(expected.length, "ours.readCertsFolder('a.test:5000').folder");
    t.deepEqual(await evaluated(w, uid, 'certs-folder', all, 'XDG_CONFIG_HOME=$PWD/xdg'), expected);
  });
}

withMachine(
  'drop-ins follow the main file in the order of their names, and the override is last',
  async (t) => {
    const w = isolated(t);
    const files = [
      '/home/.config/containers/registries.conf',
      '/etc/containers/registries.rootless.conf.d/20-first.conf',
      '/usr/share/containers/registries.rootless.conf.d/50-middle.conf',
      '/etc/containers/registries.conf.d/70-last.conf',
      '/00-override',
    ];
    for (const file of [
      ...files,
      `${files[3]}.bak`,
      '/etc/containers/registries.conf.d/folder.conf/1.conf',
      '/only',
    ])
      w.write(`.${file}`, '');
    // This is how podman's user namespace shows a user.
    const variables = '_CONTAINERS_ROOTLESS_UID=1234 CONTAINERS_REGISTRIES_CONF_OVERRIDE=$PWD/00-override';
    const filesWith = (more) => evaluated(w, 0, 'registries-files', FILES_READ, `${variables} ${more}`);
    t.deepEqual(await filesWith(''), files);
    t.deepEqual(await filesWith('CONTAINERS_REGISTRIES_CONF=$PWD/only'), ['/only', '/00-override']);
  },
);

test('the override replaces a table with the same prefix', async (t) => {
  const [w, { host, calls }] = [isolated(t), await mockRegistry(t)];
  const env = {
    CONTAINERS_REGISTRIES_CONF: w.write('main', BLOCK.replace('true', 'false')),
    CONTAINERS_REGISTRIES_CONF_OVERRIDE: w.write('last', BLOCK),
  };
  await w.fails(`cfs digest docker://${host}/app`, 2, /is blocked in \S*last/, { env });
  t.is(calls.length, 0);
});

test('a block that is hidden or replaced gives a warning, for the names that it covers', async (t) => {
  const [w, { host }] = [isolated(t), await mockRegistry(t)];
  w.write(`${CONTAINERS}/registries.conf.d/10.conf`, BLOCK.replace('127.0.0.1', `${host}/app`));
  const allow = w.write('allow', BLOCK.replace('127.0.0.1', `${host}/app`).replace('true', 'false'));
  const usual = { CONTAINERS_REGISTRIES_CONF: undefined };
  for (const env of [
    { CONTAINERS_REGISTRIES_CONF: w.write('empty', '') },
    { ...usual, CONTAINERS_REGISTRIES_CONF_OVERRIDE: allow },
    { ...usual, XDG_CONFIG_HOME: w.dir },
  ]) {
    await w.fails(
      `cfs digest docker://${host}/app`,
      2,
      /warning: \S*10.conf blocks .* does not apply\n.*no such image/,
      { env },
    );
    await w.fails(`cfs digest docker://${host}/other`, 2, /^cfs: [^\n]*no such image/, { env });
  }
});

test('a block is not lost to a digest beside its tag, to [aliases] or to a second spelling', async (t) => {
  const [w, { host }] = [isolated(t), await mockRegistry(t)];
  for (const [text, message] of [
    [BLOCK.replace('127.0.0.1', `${host}/app:v`), /is blocked in/],
    ['[aliases]\nblocked = true', /no setting: aliases.blocked/],
    [`${BLOCK}Blocked = false`, /blocked in two spellings/],
  ]) {
    const env = { CONTAINERS_REGISTRIES_CONF: w.write('conf', text) };
    await w.fails(`cfs digest docker://${host}/app:v@sha256:${'0'.repeat(64)}`, 2, message, { env });
  }
});

for (const variable of ['CONTAINERS_REGISTRIES_CONF', 'CONTAINERS_REGISTRIES_CONF_OVERRIDE'])
  test(`the file that ${variable} names must exist`, async (t) => {
    const [w, { host, calls }] = [isolated(t), await mockRegistry(t)];
    await w.fails(`cfs digest docker://${host}/app`, 2, /cannot read absent/, {
      env: { [variable]: 'absent' },
    });
    t.is(calls.length, 0);
  });

const FOLDER = '/etc/containers/registries.conf.d';
const OUTCOME = `(() => {
  const warnings = [];
  try { ours.readRegistriesConf({ onWarning: (text) => warnings.push(text) }); } catch (error) { return error.message; }
  return 'warning: ' + warnings.join();
})()`;
const closed = (path) => (w) => chmodSync(w.path(path), 0);

for (const [title, spoil, outcome] of [
  ['an unreadable drop-in is an error', closed(`.${FOLDER}/1.conf`), /^cannot read \S*1\.conf: permission/i],
  ['an unreadable folder is an error', closed(`.${FOLDER}`), /^cannot read \S*conf\.d: permission/i],
  ['an unreadable /etc/containers is an error', closed('etc/containers'), /^cannot read \/etc\/containers\//],
  [
    "a file in a folder's place is an error",
    (w) => w.write('usr/share/containers/registries.conf.d', BLOCK),
    /^cannot read \S*conf\.d: .*not a directory/i,
  ],
  [
    'a broken link is warned of',
    (w) => symlinkSync('gone', w.path(`.${FOLDER}/2.conf`)),
    /^warning: ignoring \S*2\.conf, a link to gone/,
  ],
  [
    'a link to /dev/null is an empty file',
    (w) => symlinkSync('/dev/null', w.path(`.${FOLDER}/2.conf`)),
    /^warning: $/,
  ],
  ["another user's home is warned of", closed('home'), /^warning: cannot read \/home\/\.config\/containers/],
])
  withMachine(title, async (t) => {
    const w = isolated(t);
    w.write(`.${FOLDER}/1.conf`, BLOCK);
    w.write('home/note', '');
    spoil(w);
    t.regex(await evaluated(w, UIDS['a user'], 'registries-conf', OUTCOME), outcome);
  });
