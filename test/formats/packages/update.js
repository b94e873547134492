// One update that every system's package manager makes, and what a diff must say of it.
import { diff } from '../../../dist/index.js';
import { PROJECT } from '../../helpers/workspace.js';
import { install } from './tools.js';

const program = (name, version, ...more) => ({ name, version, files: [`usr/bin/${name}`, ...more] });

export const diffOf = (w, a = 'old', b = 'new', options) => diff(w.path(a), w.path(b), options);

/** The packages that changed, each as a line. */
export const changesIn = ({ packages }) =>
  packages.changes.map(({ kind, name, before, after }) => `${kind} ${name} ${before} ${after}`);

export const modifiedIn = ({ packages }) => packages.modified.map((one) => `${one.path} ${one.package}`);

/** What explains each of these paths. */
export const explainers = ({ changes }, ...paths) =>
  paths.map((path) => changes.find((change) => change.path === path).explainedBy);

/** The packages of a root, as `list` of a tool gives them. */
export async function listed(w, root) {
  await w.ok('mkdir -p empty');
  const { packages } = await diffOf(w, 'empty', root);
  return packages.changes.map(({ name, after, variant }) => `${name} ${after} ${variant}`).sort();
}

/** Makes the roots `old` and `new`. The version `low` must be older than `high`. */
export async function update(w, tool, [low, high]) {
  await install(w, tool, 'old', [
    program('up', low, 'usr/share/up/dropped'),
    program('down', high),
    program('gone', low, 'opt/gone/deep/file'),
    program('same', low, 'usr/share/same/a b é', 'usr/share/same/lost'),
  ]);
  await w.ok('cp -a old new');
  await tool.remove(w, 'new', 'gone');
  await install(w, tool, 'new', [
    program('up', high, 'usr/share/up/brought'),
    program('down', low),
    program('fresh', high, 'srv/fresh/deep/file'),
  ]);
  await w.sh(
    'cd new/usr; echo other >"share/same/a b é"; rm share/same/lost; chmod 700 bin/same; : >bin/stray',
  );
}

export function checkUpdate(t, result, [low, high]) {
  t.deepEqual(changesIn(result), [
    `added fresh null ${high}`,
    `removed gone ${low} null`,
    `downgraded down ${high} ${low}`,
    `upgraded up ${low} ${high}`,
  ]);
  t.deepEqual(modifiedIn(result), [
    '/usr/bin/same same',
    '/usr/share/same/a b é same',
    '/usr/share/same/lost same',
  ]);
  t.deepEqual([result.packages.unowned, result.packages.unread], [['/usr/bin/stray'], []]);
  t.deepEqual(
    explainers(result, '/usr/share/up/dropped', '/usr/bin/down', '/opt/gone/deep/file', '/srv/fresh'),
    ['up', 'down', 'gone', 'fresh'],
  );
}

/** Each script damages a copy of `new`. That must give one warning, and no more than the plain diff on either side. */
export async function checkDamage(t, w, cases) {
  for (const [script, reason] of cases) {
    await w.sh(`rm -rf bad; cp -a new bad; cd bad; ${script}`);
    for (const sides of [
      ['old', 'bad'],
      ['bad', 'old'],
    ]) {
      const warnings = [];
      const { packages, changes } = await diffOf(w, ...sides, { onWarning: (text) => warnings.push(text) });
      t.deepEqual(packages, { changes: [], modified: [], unowned: [], unread: warnings }, script);
      t.regex(
        warnings.join('\n'),
        new RegExp(`^the packages in .*bad cannot be read: .*${reason}.*$`),
        script,
      );
      t.truthy(changes.find(({ path }) => path === '/usr/bin/stray'));
    }
  }
}

/** Unpacks the roots that `update` made with apk. */
export async function recordedUpdate(w) {
  await w.ok(['tar', '-xf', `${PROJECT}/fixtures/packages/apk-update.tar.gz`]);
  return w;
}
