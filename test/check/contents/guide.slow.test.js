// The manual's guide to one digest from every build, and the readers of what the rules edit.
import { readFileSync } from 'node:fs';
import { cureIn } from '../../helpers/builds.js';
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const GUIDE = readFileSync(`${PROJECT}/docs/reproducible.md`, 'utf8');
const linesUnder = (heading) => /```sh\n([^]*?)\n```/.exec(GUIDE.split(`## ${heading}\n`)[1])[1].split('\n');

/** The flags that the guide pins with must be those that lint prints. */
async function follow(t, heading) {
  const w = workspace(t);
  let flags;
  for (const line of linesUnder(heading)) {
    const { exitCode, stdout, all } = await w.run(['bash', '-ec', line], { all: true });
    t.is(exitCode, line.includes('exits with 1') ? 1 : 0, `${line}\n${all}`);
    if (line.startsWith('cfs lint')) flags = cureIn(stdout).replace(' --all-root', '');
    if (line.startsWith('cfs pin')) t.true(line.includes(flags), flags);
  }
  return w;
}

needs("Python's venv")('the guide works for a virtualenv, whose .pyc files stay valid', async (t) => {
  const w = await follow(t, 'A virtualenv');
  const staleWith = async (flags) => {
    await w.sh(`rm -rf out; cfs export venv out --format directory --use-epoch ${flags}`);
    const { stderr } = await w.run('out/bin/python3 -B -v -m pip --version');
    t.regex(stderr, /out\/lib\/.*pip/);
    return stderr.includes('bytecode is stale');
  };
  t.deepEqual([await staleWith(''), await staleWith('--normalize=pyc')], [true, false]);
});

needs('jar')('the guide works for a jar', (t) => follow(t, 'An application with a jar'));

needs('ostree')('the rules give a commit the digest of its directory', async (t) => {
  const w = workspace(t);
  await w.sh(`mkdir -p tree/var/log; seq 999 >tree/var/log/a; seq 999 >tree/page; gzip tree/page
    ostree init --repo repo --mode archive; ostree commit --repo repo -b main --no-xattrs tree`);
  for (const flags of ['--use-epoch', '--profile ostree']) {
    const [commit, directory] = ['ostree:repo:main', 'tree'].map((source) =>
      w.ok(`cfs digest ${source} ${flags} --skip-xattrs --normalize gzip,logs`),
    );
    t.is(await commit, await directory);
    t.not(await commit, await w.ok(`cfs digest tree ${flags} --skip-xattrs --normalize logs`));
  }
});
