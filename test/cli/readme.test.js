import { readFileSync } from 'node:fs';
import { checkedObjects, verity } from '../helpers/data.js';
import { needs } from '../helpers/needs.js';
import { PROJECT, workspace } from '../helpers/workspace.js';

const commands = [...readFileSync(`${PROJECT}/README.md`, 'utf8').matchAll(/^```sh\n([^]*?)^```/gm)].flatMap(
  ([, block]) => block.trim().split('\n'),
);

// The npm commands are what runs this test, or are tried by the package suite.
needs('fs-xattr')("the README's commands work as typed", async (t) => {
  const w = workspace(t);
  await w.sh(`cp -r '${PROJECT}/src' src; ln -s '${PROJECT}/bin' bin`);
  const ours = commands
    .map((line) => line.replace('npm ci && ', ''))
    .filter((line) => !line.startsWith('npm '));
  t.true(ours.length >= 8);
  for (const line of ours) {
    const { exitCode, all } = await w.run(['bash', '-ec', line], { all: true });
    t.is(exitCode, line.includes('exits with 1') ? 1 : 0, `${line}\n${all}`);
  }
  t.true(checkedObjects(w.path('demo/objects')).length > 100);
  t.is(await w.ok('cfs digest demo/image.cfs'), verity(w.read('demo/image.cfs')));
});
