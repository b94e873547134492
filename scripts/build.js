// Compiles the source into dist/, for its types and the tests, and bundles the library and each program into dist/bin/.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { LARGE_PACKAGES, noticesFor, programsWith, WORKERS } from './bundle.js';
import { bundleLibrary } from './library.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/** A hash of all that dist/ is made from. If that has not changed, there is nothing to do. */
function stampOfInputs() {
  const hash = createHash('sha256').update(process.version + process.arch);
  const sources = ['src', 'scripts', 'bin'].flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`),
  );
  for (const file of [
    ...sources.filter((name) => /\.[jt]s$/.test(name)).sort(),
    'package.json',
    'package-lock.json',
    'tsconfig.json',
  ])
    if (existsSync(file)) hash.update(`${file}\0`).update(readFileSync(file));
  return hash.digest('hex');
}

const [STAMP_FILE, stamp] = ['dist/.stamp', stampOfInputs()];
if (existsSync(STAMP_FILE) && readFileSync(STAMP_FILE, 'utf8') === stamp) process.exit();
rmSync('dist', { recursive: true, force: true });

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
// Checking the types would nearly double the time of this step. `npm run typecheck` does that.
if (spawnSync(process.execPath, [tsc, '--noCheck'], { stdio: 'inherit' }).status !== 0) process.exit(1);

const forLauncher = {
  name: 'for-launcher',
  setup({ onLoad }) {
    onLoad({ filter: /src\/system\/here\.ts$/ }, () => ({
      contents: 'export const requireHere = require, importHere = (name) => importModule(name);',
    }));
  },
};

// As modules, execa opens a hundred files at once, which a low `ulimit -n` refuses.
const programs = programsWith({ ...LARGE_PACKAGES, '@oclif/core': 'oclif' });
const { metafile } = await build({
  ...programs,
  outdir: 'dist/bin',
  external: ['undici', 'typescript'],
  plugins: [...programs.plugins, forLauncher],
});
const workers = await build({ ...WORKERS, outdir: 'dist/bin', write: false });
for (const { path, text } of workers.outputFiles) writeFileSync(path, text);
writeFileSync(
  'dist/bin/THIRD-PARTY-LICENSES',
  noticesFor(metafile, workers.metafile, ...(await bundleLibrary(workers.outputFiles))),
);

spawnSync(process.execPath, ['scripts/compile-ahead.js'], { stdio: 'ignore' });
writeFileSync(STAMP_FILE, stamp);
