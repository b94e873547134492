// Bundles the library as ES modules that name each other and nothing else, so that a user's bundler can take them.
import { writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { build } from 'esbuild';
import { BUNDLE, LARGE_PACKAGES, standIns, withBlake3Inside } from './bundle.js';

/** Each is a module of its own, which few calls load. */
const PACKAGES = { ...LARGE_PACKAGES, undici: 'undici' };

// A bundler that turns a module into CommonJS leaves import.meta empty.
const START = `import { createRequire } from 'node:module';
const require = createRequire(import.meta.url ?? __filename);
let module = { exports: {} };`;

const FOR_STAND_INS = `const OWN_FILE = import.meta.url ? require('node:url').fileURLToPath(import.meta.url) : __filename;
const requireAtRunTime = require, importAtRunTime = (name) => import(name);
const IMPORT_PART = { ${[...Object.values(PACKAGES), 'workers'].map((name) => `${name}: () => import('./library-${name}.mjs')`).join(', ')} };`;

/** The code inside is CommonJS, so that each of Node's modules loads only when a call needs it. It stays readable. */
const asModule = (entry, outfile, start, end, more) =>
  build({
    ...BUNDLE,
    entryPoints: [entry],
    outfile,
    minifyWhitespace: false,
    minifySyntax: false,
    lineLimit: 0,
    banner: { js: `${start}\n((exports) => {` },
    footer: { js: `})(module.exports);\n${end}` },
    ...more,
  });

/** `workers` are the output files of the threads' bundles. Gives esbuild's metafiles. */
export async function bundleLibrary(workers) {
  const listing = await build({
    ...BUNDLE,
    entryPoints: ['src/index.ts'],
    bundle: false,
    format: 'esm',
    write: false,
    outdir: 'dist',
  });
  const names = Object.values(listing.metafile.outputs)[0].exports.join(', ');
  const results = await Promise.all([
    asModule(
      'src/index.ts',
      'dist/bin/library.mjs',
      `${START}\n${FOR_STAND_INS}`,
      `export const { ${names} } = module.exports;`,
      {
        sourcemap: 'linked',
        plugins: [standIns('library', ['here', 'large-packages', 'worker-code']), withBlake3Inside],
      },
    ),
    ...Object.entries(PACKAGES).map(([entry, name]) =>
      asModule(entry, `dist/bin/library-${name}.mjs`, START, 'export default module.exports;'),
    ),
  ]);
  const code = Object.fromEntries(workers.map(({ path, text }) => [basename(path, '.cjs'), text]));
  writeFileSync('dist/bin/library-workers.mjs', `export default ${JSON.stringify(code, null, 1)};\n`);
  writeFileSync('dist/index.js', "export * from './bin/library.mjs';\n");
  return results.map(({ metafile }) => metafile);
}
