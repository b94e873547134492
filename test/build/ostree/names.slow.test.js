// The ways to name a commit, and --hardlinks on one, with ostree itself as the judge.
import test from 'ava';
import { digest } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { Repository, temporaryRepository } from '../../helpers/ostree-writer.js';
import { workspace } from '../../helpers/workspace.js';

const digestOf = async (source) => (await digest(source)).digest;
const commitOf = (repo, data, ref) => repo.addCommit(repo.addTree([['f', repo.addFile(data)]]), { ref });

needs('ostree')('the refs of create-usb and a short checksum name the commit', async (t) => {
  const w = workspace(t);
  await w.sh(`mkdir tree usb; ostree init --repo repo --mode archive --collection-id org.example.Os
    for n in 1 2; do echo $n >tree/f; ostree commit --repo repo -b os/stable tree; done
    ostree summary --repo repo -u; ostree create-usb --repo repo usb org.example.Os os/stable`);
  const at = (repo, ref) => digestOf(`ostree:${w.path(repo)}:${ref}`);
  const parse = (ref) => w.ok(`ostree rev-parse --repo repo ${ref}`);
  const whole = await parse('os/stable');
  for (const ref of ['org.example.Os:os/stable', 'os/stable', whole[0]])
    t.is(await at('usb/.ostree/repo', ref), await at('repo', whole));
  for (const short of [whole.slice(0, 10), whole.slice(0, 63), `${whole.slice(0, 10)}^`])
    t.is(await at('repo', short), await at('repo', await parse(short)));
});

test('a name with several meanings is refused, and they are listed', async (t) => {
  const repo = temporaryRepository(t);
  // Of 17 checksums, two start with the same digit.
  const commits = Array.from({ length: 17 }, (_, index) =>
    commitOf(repo, `${index}`, `mirrors/c${index}/os`),
  );
  const [first, second] = commits
    .filter((one) => commits.some((other) => other !== one && other[0] === one[0]))
    .sort();
  await t.throwsAsync(digest(repo.source(first[0])), {
    message: new RegExp(`write one of ${first}, ${second}`),
  });
  await t.throwsAsync(digest(repo.source('os')), {
    message: /several collections have this ref; write c0:os or c1:os/,
  });
  const file = repo.addFile('0');
  await t.throwsAsync(digest(repo.source(file.slice(0, 20))), {
    code: 'NOT_FOUND',
    message: /no commit starts so/,
  });
});

test('a ref goes before a short checksum and before a collection, also from a parent repository', async (t) => {
  const parent = temporaryRepository(t);
  const repo = new Repository(`${parent.path}/child`, { parent: parent.path });
  const mirrored = commitOf(repo, 'a', 'mirrors/c/main');
  const main = commitOf(parent, 'b', 'heads/main');
  repo.setRef(main, `heads/${mirrored.slice(0, 8)}`);
  for (const ref of ['main', mirrored.slice(0, 8), main.slice(0, 8)])
    t.is(await digestOf(repo.source(ref)), await digestOf(repo.source(main)));
});

needs('ostree')(
  '--hardlinks links the equal files of an export, and leaves the digest with a warning',
  async (t) => {
    const w = workspace(t);
    await w.sh(`mkdir -p tree/sub; cd tree; seq 9999 >box; cp box sub/a; cp box z; install -m 700 box other
    echo hi >s1; cp s1 s2; touch e1 e2; cd ..; ostree init --repo repo --mode archive; ostree commit --repo repo -b os tree
    cfs export ostree:repo:os linked.tar --hardlinks; cfs export ostree:repo:os plain.tar; mkdir out; tar -C out -xf linked.tar; diff -r tree out`);
    t.is(await w.sh('cd out; stat -c %h box sub/a z other s1 s2 e1 e2 | xargs'), '3 3 3 1 2 2 1 1');
    t.notRegex(await w.ok('tar -tvf plain.tar'), /link to/);
    const { stdout, stderr } = await w.run('cfs digest ostree:repo:os --hardlinks');
    t.regex(stderr, /--hardlinks changes only an export/);
    for (const source of ['ostree:repo:os', 'linked.tar']) t.is(await w.ok(`cfs digest ${source}`), stdout);
  },
);
