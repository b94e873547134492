// Paths beneath an open directory, in a deep tree.
import { mkdirSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import test from 'ava';
import { Folder } from '../../../dist/system/files/folder.js';
import { orNothing } from '../../../dist/base/errors.js';
import { needs } from '../../helpers/needs.js';
import { seeded } from '../../helpers/random.js';
import { workspace } from '../../helpers/workspace.js';

const DEPTH = 300;

const descriptorsBeneath = (top) =>
  readdirSync('/proc/self/fd').filter((fd) =>
    orNothing(() => readlinkSync(`/proc/self/fd/${fd}`).startsWith(`${top}/`)),
  ).length;

test('paths in any order reach the right directory, with few descriptors open', (t) => {
  const top = realpathSync(workspace(t).dir);
  // A branch leaves the trunk at every seventh level, under a name that starts as the trunk's does.
  const paths = Array.from({ length: DEPTH }, (_, depth) => `${'d/'.repeat(depth)}d`).flatMap(
    (path, depth) => (depth % 7 === 0 ? [path, `${path}d`, `${path}d${'/d'.repeat(40)}`] : [path]),
  );
  for (const path of paths) mkdirSync(`${top}/${path}`, { recursive: true });
  const random = seeded(1);
  const folder = Folder.open(top);
  for (const path of [...paths, ...paths.toReversed(), ...paths.map(() => random.pick(paths))]) {
    t.is(statSync(folder.at(path)).ino, statSync(`${top}/${path}`).ino, path);
    t.true(descriptorsBeneath(top) <= 5, path);
  }
  folder.close();
  t.is(descriptorsBeneath(top), 0);
});

needs('strace')('a directory export does not go down from the top again for each level', async (t) => {
  const w = workspace(t);
  await w.sh(`mkdir -p tree/${'d/'.repeat(DEPTH)}; cfs build tree image --use-epoch --skip-xattrs
    strace -f -qq --seccomp-bpf -o trace -e trace=openat cfs export image out --format directory`);
  const opens = w.text('trace').match(/\/d", .*O_PATH/g).length;
  t.true(opens < 15 * DEPTH, `${opens} opens`);
  t.is(await w.sh('find out -printf "%T@\\n" | uniq -c | xargs'), `${DEPTH + 1} 0.0000000000`);
});
