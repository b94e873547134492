// What the bundles of the programs, the library and the standalone executable have in common.
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

// One CommonJS file starts several times faster than many ES modules, and start-up is most of a small job.
export const BUNDLE = {
  absWorkingDir: fileURLToPath(new URL('..', import.meta.url)),
  bundle: true,
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  supported: { 'dynamic-import': false },
  loader: { '.wasm': 'binary' },
  legalComments: 'none',
  metafile: true,
  logLevel: 'error',
};

/** The packages that are slow to load, and the names of their bundles. */
export const LARGE_PACKAGES = { execa: 'execa', 'sql.js/dist/sql-wasm-inline.js': 'sqlite' };

/** The settings for the four programs. Each package in `apart` gets a bundle of its own, which few runs load. */
export function programsWith(apart) {
  const keepApart = {
    name: 'keep-apart',
    setup({ onResolve }) {
      onResolve({ filter: new RegExp(`^(${Object.keys(apart).join('|')})$`) }, ({ path, importer }) =>
        /\.ts$/.test(importer) ? { path: `./${apart[path]}.cjs`, external: true } : undefined,
      );
    },
  };
  return {
    ...BUNDLE,
    entryPoints: [
      ...readdirSync('src/cli/programs').map((name) => ({
        in: join('src/cli/programs', name),
        out: basename(name, '.ts'),
      })),
      ...Object.entries(apart).map(([name, out]) => ({ in: name, out })),
    ],
    outExtension: { '.js': '.cjs' },
    plugins: [keepApart],
  };
}

/** Takes these files of src/system from a folder of src/system/stand-ins. */
export const standIns = (folder, names) => ({
  name: 'stand-ins',
  setup({ onResolve }) {
    onResolve({ filter: new RegExp(`/(${names.join('|')})\\.js$`) }, ({ path, resolveDir }) =>
      resolve(resolveDir, path).startsWith(resolve('src/system'))
        ? { path: resolve('src/system/stand-ins', folder, `${basename(path, '.js')}.ts`) }
        : undefined,
    );
  },
});

/**
 * Puts blake3's WebAssembly into the bundle, by an alias for the `fs` with which the package reads it. The package's
 * entry for browsers would take the bytes, but it sets off Node's `fetch`, which crashes where WebAssembly cannot run.
 */
export const withBlake3Inside = {
  name: 'with-blake3-inside',
  setup({ initialOptions, onResolve }) {
    initialOptions.define = { ...initialOptions.define, __dirname: '"."' };
    onResolve({ filter: /^fs$/ }, ({ importer }) =>
      importer.endsWith('/blake3_js.js') ? { path: resolve('src/system/stand-ins/blake3-fs.ts') } : undefined,
    );
  },
};

// The code of the worker threads. Each is told where it would lie in the package.
export const WORKERS = {
  ...BUNDLE,
  entryPoints: {
    compressor: 'src/build/export/compress/worker.ts',
    patcher: 'src/remote/delta/worker.ts',
    'ostree-reader': 'src/formats/ostree/worker.ts',
    'zstd-decoder': 'src/system/compression/zstd/worker.ts',
  },
  outExtension: { '.js': '.cjs' },
  // A thread runs its code as a script, whose variables would otherwise be global.
  banner: {
    js: "(() => { const OWN_URL = require('node:url').pathToFileURL(require('node:worker_threads').workerData).href;",
  },
  footer: { js: '})();' },
  define: { 'import.meta.url': 'OWN_URL' },
};

/** The licences of the packages that went into a bundle. */
export function noticesFor(...metafiles) {
  const inputs = Object.assign({}, ...metafiles.map((metafile) => metafile.inputs));
  const bundled = Object.keys(inputs).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  const notices = [...new Set(bundled)].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    // A package of compiled code keeps the licence of that apart, under a name such as c/ZSTD-LICENSE.
    const texts = readdirSync(folder, { recursive: true })
      .filter((path) => /^licen[cs]e|-LICENSE$/i.test(path))
      .sort()
      .map((path) => readFileSync(join(folder, path), 'utf8'));
    return `${name} ${version} (${license})\n\n${texts.join('\n')}`;
  });
  return notices.join(`\n${'-'.repeat(80)}\n\n`);
}
