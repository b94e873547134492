// The project's own ESLint rules.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';
import { HOUSE, WITHOUT_IO } from './house.js';

const importsByFile = new Map();

/** The source files that one imports, for values or types, at once or on demand. */
function importsOf(file) {
  if (!importsByFile.has(file)) {
    const names = ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles.map(({ fileName }) => fileName);
    const files = names
      .filter((name) => name.startsWith('.'))
      .map((name) => resolve(dirname(file), name.replace(/\.js$/, '.ts')));
    importsByFile.set(
      file,
      files.filter((path) => existsSync(path)),
    );
  }
  return importsByFile.get(file);
}

/** The shortest chain of imports that leads from a file back to it, if there is one. */
function circleThrough(start) {
  const ways = new Map([[start, [start]]]);
  for (const [file, way] of ways)
    for (const next of importsOf(file)) {
      if (next === start) return [...way, start];
      if (!ways.has(next)) ways.set(next, [...way, next]);
    }
  return undefined;
}

// The plugins that look for circles pass over imports of types.
export const noImportCircles = {
  create: (context) => ({
    Program() {
      const circle = circleThrough(context.filename)?.map((file) => relative(context.cwd, file));
      if (circle)
        context.report({
          loc: { line: 1, column: 0 },
          message: `Imports go in a circle: ${circle.join(' > ')}`,
        });
    },
  }),
};

const SOURCE = resolve(import.meta.dirname, '../src');
const ROOMS = Object.keys(HOUSE);

/** Where a file lies, and how high: a file may import only what is no higher. index.ts is above all rooms. */
function placeOf(file) {
  const [room, part] = relative(SOURCE, file)
    .replace(/\.[jt]s$/, '')
    .split('/');
  const rank = (list, name) => (list.includes(name) ? list.indexOf(name) : list.length);
  return {
    name: part === undefined ? room : `${room}/${part}`,
    height: rank(ROOMS, room) * 100 + rank(HOUSE[room] ?? [], part),
    doesIo: !WITHOUT_IO.includes(room) && !WITHOUT_IO.includes(`${room}/${part}`),
  };
}

/** What is wrong with importing `name` into `file`, if anything. */
function faultOfImport(file, name, isOfTypes) {
  const own = placeOf(file);
  const other = name.startsWith('.') ? placeOf(resolve(dirname(file), name)) : undefined;
  if (other?.height > own.height) return `${own.name} may not import ${other.name}: see scripts/house.js.`;
  if (!own.doesIo && !isOfTypes && (other?.doesIo ?? /^node:(?!util$|buffer$)/.test(name)))
    return `${own.name} does no I/O.`;
  if (/^(execa|fs-xattr|node:child_process)$/.test(name) && !own.name.startsWith('system/'))
    return 'Go through system/.';
  return undefined;
}

export const importsPointDown = {
  create: (context) => ({
    'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration'(node) {
      const name = node.source?.value;
      const message = name && faultOfImport(context.filename, name, node.importKind === 'type');
      if (message) context.report({ node, message });
    },
  }),
};

export const opensWithItsJob = {
  create: (context) => ({
    Program() {
      if (!context.sourceCode.text.startsWith('// '))
        context.report({ loc: { line: 1, column: 0 }, message: 'A file opens with a line on its job.' });
    },
  }),
};
