// Each job gives our command, its peer's, and the floors. `before` runs, untimed, ahead of every run.
import assert from 'node:assert/strict';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startNginx } from '../helpers/servers.js';
import { SHAPES, writeDump } from './inputs.js';
import { run } from './measure.js';

const { REFERENCE_BIN, BENCH_DUMP } = process.env;
export const TREE = resolve(process.env.BENCH_TREE ?? '/usr/share');

const ours = (name) => fileURLToPath(new URL(`../../bin/${name}.js`, import.meta.url));
const [CFS, MK, INFO] = ['cfs', 'mkcomposefs', 'composefs-info'].map(ours);
const [C_MK, C_INFO] = ['mkcomposefs', 'composefs-info'].map(
  (name) => REFERENCE_BIN && join(resolve(REFERENCE_BIN), name),
);
const overFiles = (tree, command) => `find '${tree}' -type f -size +64c -print0 | xargs -0 ${command}`;

export function jobs(cwd) {
  const output = (command) => run(command, { cwd }).stdout;
  const clear = (names) => () => output(`rm -rf ${names}; sync`);
  const sameOutput = (a, b) => () => assert(output(a) === output(b), 'the two sides give different results');

  /** Against the C tool with the same arguments, or else against `fsverity digest`. */
  function ofTree(tree, args, command = [MK, ...args]) {
    const floors = { 'reading the files': overFiles(tree, 'cat') };
    if (C_MK)
      return { ours: command, peer: [C_MK, ...args], check: sameOutput(command, [C_MK, ...args]), floors };
    const peer = overFiles(tree, 'fsverity digest --compact');
    const check = sameOutput(
      `'${CFS}' dump '${tree}' | cut -d' ' -f11 | grep -v '^-' | sort -u`,
      `${peer} | sort -u`,
    );
    return { ours: command, peer, peerName: 'fsverity digest', check, floors };
  }

  function ofDump(file) {
    const args = ['--from-file', file, 'image'];
    const check = C_MK && sameOutput([MK, ...args, '--print-digest'], [C_MK, ...args, '--print-digest']);
    return { ours: [MK, ...args], peer: C_MK && [C_MK, ...args], check, before: () => output('rm -f image') };
  }

  const intoStore = () => ofTree(TREE, ['--digest-store=store', '--print-digest', TREE, 'image']);
  const published = () => output([CFS, 'build', TREE, 'published.cfs', '--store', 'published']);
  const realDump = () =>
    BENCH_DUMP &&
    (output(`gzip -dcf '${resolve(BENCH_DUMP)}' > real.dump; '${MK}' --from-file real.dump real.cfs`),
    'real.dump');

  const scaling = Object.keys(SHAPES).map((shape) => [
    `scaling: ${shape}`,
    () => {
      const [large, small] = [1_000_000, 100_000].map((entries) =>
        ofDump(writeDump(join(cwd, `${entries}.dump`), shape, entries)),
      );
      return {
        ours: small.ours,
        peer: large.ours,
        peerName: 'ten times the entries',
        before: small.before,
        rounds: 3,
      };
    },
  ]);

  return {
    'digest of the OS tree': () => ofTree(TREE, ['--print-digest-only', TREE]),
    'digest of one 1 GiB file': () => (
      output('mkdir -p large; head -c 1G /dev/urandom > large/file; sync'),
      ofTree('large', ['--print-digest-only', 'large'])
    ),
    'into an empty store': () => ({
      ...intoStore(),
      before: clear('store image'),
      floors: { 'cp -r and sync': `cp -r '${TREE}' store; sync` },
      rounds: 3,
    }),
    'into a store that has it all': () => ({ ...intoStore(), before: () => output('rm -f image; sync') }),
    'digest again, with --cache': () =>
      ofTree(TREE, ['--print-digest-only', TREE], [CFS, 'digest', TREE, '--cache', 'cache']),
    'a real dump to an image': () => realDump() && { ...ofDump('real.dump'), rounds: 31 },
    'that image to a dump': () => {
      const [command, peer] = [INFO, C_INFO].map((program) => program && [program, 'dump', 'real.cfs']);
      return realDump() && { ours: command, peer, check: peer && sameOutput(command, peer), rounds: 31 };
    },
    'a dump of 1,000,000 entries': () => ({
      ...ofDump(writeDump(join(cwd, 'million.dump'), 'directories of 20', 1_000_000)),
      rounds: 3,
    }),
    'a dump of one line': () => ({
      ...ofDump(writeDump(join(cwd, 'one.dump'), 'directories of 20', 1)),
      peer: ['node', '-e', '0'],
      peerName: 'node -e 0',
      rounds: 31,
    }),
    'verify the store': () => (
      published(),
      {
        ours: [CFS, 'verify', 'published.cfs', '--store', 'published'],
        peer: [CFS, 'digest', TREE],
        peerName: 'cfs digest',
      }
    ),
    'digest of a plain tar': () => {
      const tar = "tar --xattrs --xattrs-include='*' --numeric-owner";
      output(`${tar} --format=pax -cf tree.tar -C '${TREE}' .`);
      const peer = `mkdir unpacked; ${tar} -xpf tree.tar -C unpacked; '${C_MK ?? MK}' --print-digest-only unpacked`;
      const command = [CFS, 'digest', 'tree.tar'];
      return {
        ours: command,
        peer,
        peerName: `tar -x, then ${C_MK ? 'the C tool' : 'ours'}`,
        check: sameOutput(command, peer),
        before: clear('unpacked'),
        rounds: 3,
      };
    },
    'fetch from nginx': async () => {
      published();
      const nginx = await startNginx(join(cwd, 'nginx'), join(cwd, 'published'));
      const command = [
        'env',
        'no_proxy=*',
        CFS,
        'store',
        'fetch',
        'store',
        'published.cfs',
        '--from',
        nginx.url,
      ];
      return {
        ours: command,
        peer: [CFS, 'build', TREE, 'image', '--store', 'store'],
        peerName: 'cfs build',
        before: clear('store image'),
        rounds: 3,
        after: nginx.stop,
      };
    },
    ...Object.fromEntries(scaling),
  };
}
