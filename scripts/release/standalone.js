// Makes an executable of Node, the four programs and the addon.
// https://nodejs.org/docs/latest-v24.x/api/single-executable-applications.html
import {
  chmodSync,
  copyFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';
import { execa } from 'execa';
import postject from 'postject';
import {
  BUNDLE,
  LARGE_PACKAGES,
  noticesFor,
  programsWith,
  standIns,
  withBlake3Inside,
  WORKERS,
} from '../bundle.js';

/** Node's own mark, which tells it that it has a program inside. */
const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';

// oclif looks for TypeScript in passing.
const withoutTypescript = {
  name: 'without-typescript',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^typescript$/ }, ({ path }) => ({ path, namespace: 'absent' }));
    onLoad({ filter: /./, namespace: 'absent' }, () => ({ contents: 'module.exports = undefined;' }));
  },
};

/** Bundles what all the executables hold into `folder`, and gives the licences of that. */
export async function bundleStandalone(folder, version) {
  const define = { PACKAGE_VERSION: JSON.stringify(version) };
  const inside = [
    standIns('standalone', ['here', 'addon-file', 'worker-code', 'package']),
    withoutTypescript,
  ];
  const programs = programsWith({ ...LARGE_PACKAGES, '@oclif/core': 'oclif', undici: 'undici' });
  const results = await Promise.all([
    build({
      ...programs,
      outdir: join(folder, 'compiled'),
      // The launcher reads these as Latin-1, which is quicker, and calls each as a function.
      charset: 'ascii',
      banner: { js: '(function (module, require, exports) {' },
      footer: { js: '})' },
      define,
      plugins: [...programs.plugins, ...inside, withBlake3Inside],
    }),
    build({
      ...WORKERS,
      outdir: join(folder, 'workers'),
      define: { ...WORKERS.define, ...define },
      plugins: inside,
    }),
    build({ ...BUNDLE, entryPoints: ['src/cli/standalone.ts'], outfile: join(folder, 'main.cjs') }),
  ]);
  return noticesFor(...results.map(({ metafile }) => metafile));
}

/** `node` is the Node to hold, and `hostNode` the same release for this machine. */
export async function makeStandalone({ output, addon, bundles, node, hostNode, scratch }) {
  mkdirSync(scratch);
  const run = (command, ...args) =>
    execa(command[0], [...command.slice(1), ...args], { cwd: scratch, env: { NODE_OPTIONS: '' } });
  const copyFrom = (folder) => {
    cpSync(join(bundles, folder), scratch, { recursive: true });
    return readdirSync(join(bundles, folder)).sort();
  };
  const [compiled, workers] = [copyFrom('compiled'), copyFrom('workers')];
  copyFileSync(join(bundles, 'main.cjs'), join(scratch, 'main.cjs'));
  // Compiled code is for one build of Node, so that very one makes it.
  await run(node.command, '--random-seed=1', resolve('scripts/release/compile-all.cjs'), ...compiled);
  const names = [...compiled.flatMap((name) => [name, `${name}.compiled`]), ...workers];
  const assets = { addon: resolve(addon), ...Object.fromEntries(names.map((name) => [name, name])) };
  const config = { main: 'main.cjs', output: 'blob', disableExperimentalSEAWarning: true, assets };
  writeFileSync(join(scratch, 'sea.json'), JSON.stringify(config));
  await run(hostNode.command, '--experimental-sea-config', 'sea.json');
  copyFileSync(node.program, output);
  chmodSync(output, 0o755);
  await postject.inject(output, 'NODE_SEA_BLOB', readFileSync(join(scratch, 'blob')), { sentinelFuse: FUSE });
}
