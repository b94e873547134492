// pip is the judge of what .dist-info directories say.
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { changesIn, diffOf, listed, modifiedIn } from './update.js';

/** Gives the path of a new wheel, which has one program. */
async function wheel(w, name, version, files) {
  const [folder, module] = [`${name}-${version}`, name.toLowerCase()];
  const all = {
    ...Object.fromEntries(files.map((path) => [path, `version = "${version}"\n`])),
    [`${folder}.dist-info/METADATA`]: `Metadata-Version: 2.1\nName: ${name}\nVersion: ${version}\n\nVersion: 0\n`,
    [`${folder}.dist-info/WHEEL`]: 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
    [`${folder}.dist-info/entry_points.txt`]: `[console_scripts]\n${module} = ${module}:main\n`,
  };
  const record = Object.keys(all).map((path) => `"${path.replaceAll('"', '""')}",,\n`);
  all[`${folder}.dist-info/RECORD`] = record.join('');
  for (const [path, text] of Object.entries(all)) w.write(`${folder}/${path}`, text);
  await w.sh(`cd '${folder}'; zip -qr "$PWD-py3-none-any.whl" .`);
  return `${folder}-py3-none-any.whl`;
}

needs("Python's venv", 'zip')('an update is read as pip made it, and damage is a warning', async (t) => {
  const w = workspace(t);
  // The wheel that venv would install runs as it is, which saves seconds.
  const pipWheel = await w.sh('ls /usr/share/python-wheels/pip-*.whl');
  const pip = (...words) =>
    w.ok(['new/bin/python', `${pipWheel}/pip`, '--isolated', '--disable-pip-version-check', ...words]);
  const install = async (...wheels) => pip('install', '--no-index', ...(await Promise.all(wheels)));
  await w.ok('python3 -m venv --without-pip new');
  await install(
    wheel(w, 'Up_Per', '2.0', ['up_per/__init__.py', 'up_per/dropped/a.py']),
    wheel(w, 'down', '1.0', ['down.py']),
    wheel(w, 'gone', '1.0', ['gone/deep/a.py']),
    wheel(w, 'same', '1.0', ['same/__init__.py', 'same/a",b é']),
  );
  await w.ok('cp -a new old');
  await pip('uninstall', '-y', 'gone');
  await install(
    wheel(w, 'up_per', '1!1.0', ['up_per/__init__.py']),
    wheel(w, 'down', '1.0rc1', ['down.py']),
    wheel(w, 'fresh', '1.0+local', ['fresh/deep/a.py']),
  );
  const site = `/lib/${w.list('new/lib')[0]}/site-packages`;
  for (const path of ['/bin/same', `${site}/same/a",b é`, `${site}/fresh/stray.py`])
    w.write(`new${path}`, 'x');

  const result = await diffOf(w);
  const changes = [
    'added fresh null 1.0+local',
    'removed gone 1.0 null',
    'downgraded down 1.0 1.0rc1',
    'upgraded up-per 2.0 1!1.0',
  ];
  t.deepEqual(changesIn(result), changes);
  t.deepEqual(modifiedIn(result), ['/bin/same same', `${site}/same/a",b é same`]);
  t.deepEqual(result.packages.unowned, [`${site}/fresh/stray.py`]);
  t.deepEqual(
    await listed(w, 'new'),
    JSON.parse(await pip('list', '--format=json')).map(
      ({ name, version }) => `${name.replace('_', '-')} ${version} ${site}`,
    ),
  );

  for (const script of ['truncate -s 47 METADATA', ': >METADATA', 'rm METADATA']) {
    await w.sh(`cd new${site}/up_per-1*; ${script}`);
    for (const { packages } of [await diffOf(w), await diffOf(w, 'new', 'old')]) {
      t.deepEqual(packages.changes.map(({ name }) => name).sort(), ['down', 'fresh', 'gone'], script);
      t.regex(packages.unread.join(), /up_per-1!1.0.dist-info of .*new cannot be read: .*METADATA/);
    }
  }
});

needs("Python's venv")('an .egg-info is read as pip reads it', async (t) => {
  const w = workspace(t);
  w.write('new/site/egg-3.1-py3.11.egg-info/PKG-INFO', 'Metadata-Version: 1.1\nName: egg\nVersion: 3.1\n');
  w.write('new/site/egg-3.1-py3.11.egg-info/installed-files.txt', '../a,b.py\n');
  w.write('new/site/a,b.py', '');
  const shown = await w.sh(
    'PYTHONPATH=new/site python3 $(ls /usr/share/python-wheels/pip-*.whl)/pip show -f egg',
  );
  t.regex(shown, /^Version: 3.1$[^]*^Files:\n +a,b.py$/m);
  t.deepEqual(await listed(w, 'new'), ['egg 3.1 /site']);
  t.deepEqual((await diffOf(w, 'empty')).packages.unowned, []);
});
