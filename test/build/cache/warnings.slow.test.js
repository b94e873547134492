// What the commands say of a cache that is useless, or that lies in the source.
import test from 'ava';
import { noise } from '../../helpers/data.js';
import { workspace } from '../../helpers/workspace.js';

async function warningsOf(t, command) {
  const w = workspace(t);
  w.write('tree/file', noise(1000));
  await w.sh('cfs build tree image --use-epoch; tar -C tree -cf tree.tar .');
  const { exitCode, stderr } = await w.run(command);
  t.true(exitCode < 2, stderr);
  return stderr.split('\n').filter((line) => line.includes('warning'));
}

for (const [command, pattern] of [
  ['digest tree --cache tree/cache', /the cache lies inside the source.*exclude \/cache$/],
  ['build tree other --cache tree/cache', /the cache lies inside the source/],
  ['diff image tree --cache tree/cache', /the cache lies inside the source/],
  ['digest image --cache cache', /no effect, because the source is not a directory/],
  ['build tree.tar other --cache cache', /no effect, because the source is not a directory/],
  ['diff image tree.tar --cache cache', /no effect, because neither source is a directory/],
  ['digest tree.tar --profile ostree --cache cache', /has an effect only on a directory/],
])
  test(`cfs ${command} warns once`, async (t) => {
    const warnings = await warningsOf(t, `cfs ${command}`);
    t.is(warnings.length, 1, warnings.join('\n'));
    t.regex(warnings[0], pattern);
  });

for (const command of [
  'diff image tree --cache cache',
  'diff tree image --cache cache',
  'digest tree --cache tree/cache --exclude-path cache',
])
  test(`cfs ${command} does not warn`, async (t) => t.deepEqual(await warningsOf(t, `cfs ${command}`), []));
