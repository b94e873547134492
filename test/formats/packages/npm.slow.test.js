// npm is the judge of what node_modules holds.
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { changesIn, diffOf, explainers, listed, modifiedIn } from './update.js';

const test = needs('npm');

/** Gives the address of a new tarball. */
async function pack(w, name, version, more = {}) {
  const folder = `make/${name}-${version}`;
  w.write(`${folder}/package/package.json`, JSON.stringify({ name, version, ...more }));
  w.write(`${folder}/package/test/package.json`, '{"name":"sample","version":"1.0.0"}');
  w.write(`${folder}/package/cli/run`, version);
  await w.ok(`tar -C ${folder} -czf ${folder}.tgz package`);
  return `file:${w.path(folder)}.tgz`;
}

const npm = (w, words) =>
  w.ok(`npm ${words} --offline --no-audit --no-update-notifier --ignore-scripts --cache ${w.path('cache')}`);

test('an update is read as npm made it, and damage is a warning', async (t) => {
  // Not the lib of a global prefix, though it looks like one.
  const [w, modules] = [workspace(t), '/lib/node_modules'];
  const same = await pack(w, 'same', '1.0.0', { dependencies: { dep: await pack(w, 'dep', '1.0.0') } });
  const sides = {
    old: {
      '@scope/up': await pack(w, '@scope/up', '1.9.0', { bin: 'cli/run' }),
      '@old/gone': await pack(w, '@old/gone', '1.0.0', { bin: { gone: 'cli/run' } }),
      dep: await pack(w, 'dep', '3.0.0'),
    },
    new: {
      '@scope/up': await pack(w, '@scope/up', '1.10.0', { bin: { other: 'cli/run' } }),
      alias: await pack(w, 'fresh', '1.0.0', { bin: ['cli/run'] }),
      dep: await pack(w, 'dep', '3.0.0-rc.1'),
    },
  };
  for (const [root, dependencies] of Object.entries(sides)) {
    w.write(`${root}/lib/package.json`, JSON.stringify({ dependencies: { same, ...dependencies } }));
    await npm(w, `install --prefix ${root}/lib`);
  }
  const found = JSON.parse(await npm(w, 'query :root>*,:root>*>* --prefix new/lib'));
  t.deepEqual(
    await listed(w, 'new'),
    found
      .map(({ _id, location }) => `${_id.replace(/(?<=.)@/, ' ')} /lib/${/.*node_modules/.exec(location)}`)
      .sort(),
  );
  for (const path of ['same/node_modules/dep/cli/run', 'same/extra', 'stray.js'])
    w.write(`new${modules}/${path}`, 'other');
  const result = await diffOf(w);
  t.deepEqual(changesIn(result), [
    'added fresh null 1.0.0',
    'removed @old/gone 1.0.0 null',
    'downgraded dep 3.0.0 3.0.0-rc.1',
    'upgraded @scope/up 1.9.0 1.10.0',
  ]);
  t.deepEqual(modifiedIn(result), [
    `${modules}/same/extra same`,
    `${modules}/same/node_modules/dep/cli/run dep`,
  ]);
  t.deepEqual(result.packages.unowned, [
    `${modules}/stray.js`,
    '/lib/package-lock.json',
    '/lib/package.json',
  ]);

  await w.ok(`truncate -s 20 new${modules}/dep/package.json`);
  const { packages } = await diffOf(w);
  t.deepEqual(
    packages.changes.map(({ name }) => name),
    ['fresh', '@old/gone', '@scope/up'],
  );
  t.regex(packages.unread.join(), /node_modules\/dep of .*new cannot be read: .*not valid JSON/);
});

test("a global package's programs are its own", async (t) => {
  const w = workspace(t);
  await w.ok('mkdir old');
  await npm(w, `install -g --prefix new/usr ${await pack(w, 'tool', '1.0.0', { bin: 'cli/run' })}`);
  t.deepEqual(explainers(await diffOf(w), '/usr/bin/tool'), ['tool']);
});
