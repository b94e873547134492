// What the jobs share: the programs, the inputs, and ways to compare.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run } from './measure.js';

const { REFERENCE_BIN, BENCH_DUMP } = process.env;
export const TREE = resolve(process.env.BENCH_TREE ?? '/usr/share');

const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const [CFS, MK, INFO] = ['cfs', 'mkcomposefs', 'composefs-info'].map((name) =>
  inProject(`bin/${name}.js`),
);

/** Undefined if it is not in REFERENCE_BIN. */
export const reference = (name) =>
  REFERENCE_BIN && existsSync(join(REFERENCE_BIN, name)) ? resolve(REFERENCE_BIN, name) : undefined;

/** For a program that exits with 1 when it finds something. */
export const finding = (command) => `${command} || [ $? = 1 ]`;

export const TAR = "tar --xattrs --xattrs-include='*' --numeric-owner";

export function setting(cwd) {
  const output = (command) => run(command, { cwd }).stdout;
  /** Runs the command unless it has made that file already. */
  const made = (name, command) => {
    if (!existsSync(join(cwd, name))) output(command);
    return name;
  };
  const kernels = inProject('src/system/engine/native/c');
  const tar = () => made('tree.tar', `${TAR} --format=pax -cf tree.tar -C '${TREE}' .`);
  return {
    output,
    made,
    tar,
    clear: (names) => () => output(`rm -rf ${names}; sync`),
    sameOutput: (a, b) => () => assert(output(a) === output(b), 'the two sides give different results'),
    published: () => made('published', [CFS, 'build', TREE, 'published.cfs', '--store', 'published']),
    layout: () =>
      made(
        'oci',
        `umoci init --layout oci; umoci new --image oci:v; umoci raw add-layer --image oci:v ${tar()}`,
      ),
    realDump: () =>
      BENCH_DUMP &&
      made(
        'real.dump',
        `gzip -dcf '${resolve(BENCH_DUMP)}' > real.dump; '${MK}' --from-file real.dump real.cfs`,
      ),
    floor(tree, what) {
      made(
        'floor',
        `cc -O2 -D_GNU_SOURCE -pthread -I '${kernels}' '${inProject('test/bench/floor.c')}' '${kernels}'/sha*.c -o floor`,
      );
      return { [`a bare loop over the ${what}`]: ['./floor', tree, what] };
    },
  };
}
