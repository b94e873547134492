import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { noImportCircles, opensWithItsJob } from './scripts/lint-rules.js';

// Imports point down this list, never up.
const LAYERS = [
  'programs',
  'commands',
  'cli',
  'operations',
  'daemon',
  'mounting',
  'upkeep',
  'verify',
  'inspect',
  'fetch',
  'export',
  'references',
  'artifact',
  'patch',
  'pin',
  'diff',
  'pipeline',
  'signature',
  'sources',
  'cache',
  'registry',
  'fuse',
  'profiles',
  'ostree',
  'cpio',
  'tar',
  'dump',
  'erofs',
  'store',
  'http',
  'mount',
  'verity',
  'tree',
  'engine',
  'platform',
  'options',
  'base',
];
const WITHOUT_IO = ['diff', 'profiles', 'dump', 'erofs', 'tree', 'options', 'base'];
const COMMAND_LINE = ['programs', 'commands', 'cli'];

/** `depth` counts the folders between a file and src/, so that a subfolder may share a layer's name. */
function layerRules(layer, depth) {
  const outside = (names) => `^(\\.\\./){${depth}}(${names.join('|')})[/.]`;
  const above = outside(['index', ...LAYERS.slice(0, LAYERS.indexOf(layer))]);
  const patterns = [{ regex: above, message: `${layer}/ may import only from the layers below it.` }];
  if (WITHOUT_IO.includes(layer)) {
    const regex = `^node:(?!util$|buffer$)|${outside(['store', 'http', 'mount', 'verity', 'engine', 'platform'])}`;
    patterns.push({ regex, message: `${layer}/ does no I/O.` });
  }
  if (layer !== 'platform' && layer !== 'engine') {
    patterns.push({ regex: '^(execa|fs-xattr|node:child_process)$', message: 'Go through platform/.' });
  }
  const dynamic = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\u002f')}/]`,
    message,
  }));
  const printsOrExits = ['stdout', 'stderr', 'exit', 'exitCode'].map((property) => ({
    object: 'process',
    property,
  }));
  return {
    files: [`src/${layer}/${'*/'.repeat(depth - 1)}*.ts`],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-syntax': ['error', ...dynamic],
      'no-restricted-properties': ['error', ...(COMMAND_LINE.includes(layer) ? [] : printsOrExits)],
    },
  };
}

export default typescript.config(
  { ignores: ['dist', 'build', 'coverage'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.nodeBuiltin },
    // Our strings are often bytes, so control characters in patterns are meant.
    rules: { 'no-control-regex': 'off', eqeqeq: 'error', 'prefer-const': 'error' },
  },
  { files: ['bin/*.js', '**/*.cjs'], languageOptions: { sourceType: 'commonjs', globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: typescript.configs.recommendedTypeChecked,
    languageOptions: { parserOptions: { projectService: true } },
    plugins: {
      project: { rules: { 'no-import-circles': noImportCircles, 'opens-with-its-job': opensWithItsJob } },
    },
    rules: {
      'project/no-import-circles': 'error',
      'project/opens-with-its-job': 'error',
      'no-console': 'error',
      'max-lines': ['error', 300],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  LAYERS.flatMap((layer) => [1, 2, 3].map((depth) => layerRules(layer, depth))),
);
