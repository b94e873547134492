import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { importsPointDown, noImportCircles, opensWithItsJob } from './scripts/lint-rules.js';

const PROJECT_RULES = {
  'imports-point-down': importsPointDown,
  'no-import-circles': noImportCircles,
  'opens-with-its-job': opensWithItsJob,
};

export default typescript.config(
  { ignores: ['dist', 'build', 'coverage'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.nodeBuiltin },
    rules: {
      // Our strings are often bytes, so control characters in patterns are meant.
      'no-control-regex': 'off',
      eqeqeq: 'error',
      'prefer-const': 'error',
      // Write statements one under another.
      'no-restricted-syntax': [
        'error',
        {
          selector: 'SequenceExpression',
          message: 'Write a statement for each part of this comma expression.',
        },
        {
          selector: ':not(ExpressionStatement, ArrowFunctionExpression) > UnaryExpression[operator="void"]',
          message: 'Write the call as a statement of its own, and then `undefined`.',
        },
      ],
    },
  },
  { files: ['bin/*.js', '**/*.cjs'], languageOptions: { sourceType: 'commonjs', globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: typescript.configs.recommendedTypeChecked,
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { project: { rules: PROJECT_RULES } },
    rules: {
      'project/imports-point-down': 'error',
      'project/no-import-circles': 'error',
      'project/opens-with-its-job': 'error',
      'no-console': 'error',
      'max-lines': ['error', 300],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    // The library never prints or exits.
    files: ['src/**/*.ts'],
    ignores: ['src/cli/**'],
    rules: {
      'no-restricted-properties': [
        'error',
        ...['stdout', 'stderr', 'exit', 'exitCode'].map((property) => ({ object: 'process', property })),
      ],
    },
  },
);
