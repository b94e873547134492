// Installs the package outside the checkout, as users do. It needs the npm registry.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { execa } from 'execa';
import { checkedObjects, verity, writeFiles } from '../helpers/data.js';
import { EXPECTED, vectorPath } from '../helpers/vectors.js';
import { PROJECT, workspace } from '../helpers/workspace.js';

const { devDependencies } = JSON.parse(readFileSync(`${PROJECT}/package.json`));
const TARBALL = `${PROJECT}/build/package.tgz`;

test.before(
  () =>
    execa({
      cwd: PROJECT,
      shell: true,
    })`mkdir -p build && mv build/$(npm pack --silent --pack-destination build | tail -1) ${TARBALL}`,
);

/** The checkout's own programs are not on the path. */
async function installed(t, ...args) {
  const w = workspace(t);
  const outside = process.env.PATH.split(':').filter((folder) => !folder.includes('node_modules/.bin'));
  w.env.PATH = [w.path('node_modules/.bin'), ...outside].join(':');
  w.write('package.json', '{ "private": true, "type": "module" }');
  await w.ok(['npm', 'install', '--no-audit', '--no-fund', ...args]);
  return w;
}

async function runsTheMainJob(t, w, engine) {
  const objects = writeFiles(w, 'tree', 20);
  const env = { CFS_ENGINE: engine };
  const digest = await w.ok(`cfs build tree image --store ${engine}`, { env });
  t.is(digest, verity(w.read('image')));
  t.deepEqual(checkedObjects(w.path(engine)), objects);
  t.is(await w.ok('mkcomposefs --print-digest-only tree', { env }), digest);
  t.is(await w.ok('composefs-info objects image', { env }), objects.join('\n'));
  await w.sh(
    `cfs pin tree; cfs check; cfs verify image --store ${engine} --pin composefs.lock.json; mount.composefs --help; cfs build --help`,
    { env },
  );
  t.is(
    await w.ok(['cfs', 'digest', vectorPath('trees/tree-0.tar.gz')], { env }),
    EXPECTED.trees['tree-0'][''],
  );
}

for (const major of [20, 24]) {
  test(`the packed install runs the main job on Node ${major}`, async (t) => {
    const w = await installed(t, TARBALL, `node@${major}`);
    t.regex(await w.ok('node --version'), new RegExp(`^v${major}\\.`));
    for (const engine of ['native', 'portable']) await runsTheMainJob(t, w, engine);
  });
}

test('an install from a git URL runs the main job', async (t) => {
  await runsTheMainJob(t, await installed(t, '--allow-git=all', `git+file://${PROJECT}`), 'native');
});

test('with --ignore-scripts it builds from a dump, and says what a directory needs', async (t) => {
  const w = await installed(t, '--ignore-scripts', TARBALL);
  t.is(
    await w.ok([
      'mkcomposefs',
      '--from-file',
      vectorPath('dumps/every-type.dump'),
      'image',
      '--print-digest',
    ]),
    EXPECTED.dumps['every-type'][''],
  );
  await w.fails('cfs digest node_modules/.bin', 2, /xattrs cannot be read.*npm rebuild composefs-toolchain/);
  await w.ok('npm rebuild composefs-toolchain');
  await w.ok('cfs digest node_modules/.bin', { env: { CFS_ENGINE: 'native' } });
});

test("the library page's programs type-check and run against the published types", async (t) => {
  const w = await installed(
    t,
    TARBALL,
    `typescript@${devDependencies.typescript}`,
    `@types/node@${devDependencies['@types/node']}`,
  );
  const programs = [
    ...readFileSync(`${PROJECT}/docs/library.md`, 'utf8').matchAll(/^```ts\n([^]*?)^```/gm),
  ].map(([, code], index) => w.write(`example-${index}.ts`, code));
  w.write(
    'misuse.ts',
    "import { build } from 'composefs-toolchain';\n// @ts-expect-error: not a hash\nexport const misuse = () => build('a', 'b', { hash: 'md5' });\n",
  );
  writeFiles(w, 'rootfs', 3);
  t.true(programs.length >= 2);
  await w.ok([
    'tsc',
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    '--types',
    'node',
    'misuse.ts',
    ...programs,
  ]);
  for (const program of programs) t.not(await w.ok(['node', program.replace(/ts$/, 'js')]), '');
});
