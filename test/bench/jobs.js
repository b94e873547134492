// Each job gives our command, its peer's, and the floors, or else what it lacks. `before` runs, untimed, ahead of every run.
import { join } from 'node:path';
import { startNginx } from '../helpers/servers.js';
import { SHAPES, writeDump } from './inputs.js';
import { containerJobs } from './containers.js';
import { exportJobs } from './exports.js';
import { layerJobs } from './layers.js';
import { libraryJobs } from './library.js';
import { mountJobs } from './mounts.js';
import { ostreeJobs } from './ostree.js';
import { rebuiltJobs } from './rebuilt.js';
import { registryJobs } from './registry.js';
import { reviewJobs } from './review.js';
import { CFS, INFO, MK, reference, setting, TAR, TREE } from './setting.js';
import { transferJobs } from './transfers.js';
import { updateJobs } from './update.js';

const [C_MK, C_INFO, CFSCTL] = ['mkcomposefs', 'composefs-info', 'cfsctl'].map(reference);
const overFiles = (tree, command) => `find '${tree}' -type f -size +64c -print0 | xargs -0 ${command}`;

function treeJobs({ output, made, tar, clear, sameOutput, published, floor }) {
  /** Against the C tool with the same arguments, or else against `fsverity digest`. */
  function ofTree(tree, args, ours = [MK, ...args]) {
    if (C_MK) return { ours, peer: [C_MK, ...args], check: sameOutput(ours, [C_MK, ...args]) };
    const peer = overFiles(tree, 'fsverity digest --compact');
    const check = sameOutput(
      `'${CFS}' dump '${tree}' | cut -d' ' -f11 | grep -v '^-' | sort -u`,
      `${peer} | sort -u`,
    );
    return { ours, peer, peerName: 'fsverity digest', check };
  }
  const digestBy = (ours) => ofTree(TREE, ['--print-digest-only', TREE], ours);
  const intoStore = () => ofTree(TREE, ['--digest-store=store', '--print-digest', TREE, 'image']);

  return {
    'digest of the OS tree': () => ({ ...digestBy(), floors: floor(TREE, 'data') }),
    'digest again, with --cache': () => ({
      ...digestBy([CFS, 'digest', TREE, '--cache', 'cache']),
      floors: floor(TREE, 'metadata'),
    }),
    'digest of one 1 GiB file': () => {
      made('large', 'mkdir large; head -c 1G /dev/urandom > large/file; sync');
      return { ...ofTree('large', ['--print-digest-only', 'large']), after: clear('large') };
    },
    'into an empty store': () => ({
      ...intoStore(),
      check: undefined,
      before: clear('store image'),
      floors: { 'cp -r and sync': `cp -r '${TREE}' store; sync` },
      rounds: 3,
    }),
    'into a store that has it all': () => ({ ...intoStore(), before: () => output('rm -f image; sync') }),
    'verify the store': () => ({
      ours: [CFS, 'verify', 'published.cfs', '--store', published()],
      peer: [CFS, 'digest', TREE],
      peerName: 'cfs digest',
    }),
    'digest of a plain tar': () => digestBy([CFS, 'digest', tar()]),
    'digest of a tar, against unpacking it': () => {
      const peer = `mkdir unpacked; ${TAR} -xpf ${tar()} -C unpacked; '${C_MK ?? MK}' --print-digest-only unpacked`;
      const ours = [CFS, 'digest', tar()];
      const peerName = `tar -x, then ${C_MK ? 'the C tool' : 'ours'}`;
      return { ours, peer, peerName, check: sameOutput(ours, peer), before: clear('unpacked'), rounds: 3 };
    },
    'digest of a .tar.zst': () => ({
      ours: [CFS, 'digest', made('tree.tar.zst', `zstd -q ${tar()}`)],
      peer: ['zstd', '-dc', 'tree.tar.zst'],
      peerName: 'zstd -dc',
      check: sameOutput([CFS, 'digest', 'tree.tar.zst'], [CFS, 'digest', TREE]),
    }),
  };
}

function dumpJobs(cwd, { output, sameOutput, realDump }) {
  function ofDump(file) {
    const args = ['--from-file', file, 'image'];
    const check = C_MK && sameOutput([MK, ...args, '--print-digest'], [C_MK, ...args, '--print-digest']);
    return { ours: [MK, ...args], peer: C_MK && [C_MK, ...args], check, before: () => output('rm -f image') };
  }
  const synthetic = (shape, entries) => writeDump(join(cwd, `${entries}.dump`), shape, entries);
  const real = (make) => () => (realDump() ? { ...make(), rounds: 21 } : 'BENCH_DUMP');
  const ofInfo = (command) => {
    const [ours, peer] = [INFO, C_INFO].map((program) => program && [program, command, 'real.cfs']);
    return [`composefs-info ${command}`, real(() => ({ ours, peer, check: peer && sameOutput(ours, peer) }))];
  };
  const scaling = (shape) => () => {
    const [large, small] = [1_000_000, 100_000].map((entries) => ofDump(synthetic(shape, entries)));
    return {
      ours: small.ours,
      peer: large.ours,
      peerName: 'ten times the entries',
      before: small.before,
      rounds: 3,
    };
  };
  const againstNode = (ours) => ({ ours, peer: ['node', '-e', '0'], peerName: 'node -e 0', rounds: 31 });

  return {
    'a real dump to an image': real(() => ofDump('real.dump')),
    'that dump with --use-epoch --all-root': real(() => ({
      ours: [CFS, 'digest', 'real.dump', '--use-epoch', '--all-root'],
      peer: [CFS, 'digest', 'real.dump'],
      peerName: 'without them',
    })),
    ...Object.fromEntries(['dump', 'ls', 'objects'].map(ofInfo)),
    'diff of two such images': real(() => {
      output(`sed '0~5000s/ 0 0 0 / 1 0 0 /' real.dump | '${CFS}' build - other.cfs`);
      const ours = `'${CFS}' diff real.cfs other.cfs || [ $? = 1 ]`;
      return { ours, peer: [CFS, 'build', 'real.dump', 'image'], peerName: 'building one' };
    }),
    'cfs on a dump of one line': () => againstNode([CFS, 'digest', synthetic('directories of 20', 1)]),
    'mkcomposefs on a dump of one line': () =>
      againstNode([MK, '--from-file', synthetic('directories of 20', 1), 'image']),
    'a dump of 1,000,000 entries': () => ({
      ...ofDump(synthetic('directories of 20', 1_000_000)),
      rounds: 3,
    }),
    ...Object.fromEntries(Object.keys(SHAPES).map((shape) => [`scaling: ${shape}`, scaling(shape)])),
  };
}

function cfsctlJobs({ output, sameOutput, layout }) {
  const against = (make) => () => (CFSCTL ? { ...make(), peerName: 'cfsctl' } : 'cfsctl in REFERENCE_BIN');
  const alike = ['--hash', 'sha512', '--min-version', '1', '--hardlinks'];
  const intoStore = (source, ...words) => ({
    ours: [CFS, 'build', source, 'image', '--store', 'store', ...alike],
    peer: [CFSCTL, '--repo', 'repo', ...words],
    // We flush the store to disk, and cfsctl does not.
    floors: { 'cfsctl, and sync': ['sh', '-ec', '"$@"; sync', 'sh', CFSCTL, '--repo', 'repo', ...words] },
    before: () => output(`rm -rf store image repo; '${CFSCTL}' --repo repo init --insecure; sync`),
    rounds: 3,
  });
  return {
    'cfsctl: digest of the OS tree': against(() => {
      const [ours, peer] = [
        [CFS, 'digest', TREE, ...alike],
        [CFSCTL, '--no-repo', 'compute-id', '--no-propagate-usr-to-root', TREE],
      ];
      return { ours, peer, check: sameOutput(ours, peer), rounds: 3 };
    }),
    'cfsctl: the bootc digest of a root': () => {
      const root = process.env.BENCH_ROOT;
      const [ours, peer] = [
        [CFS, 'digest', root, '--profile', 'bootc'],
        [CFSCTL, '--no-repo', 'compute-id', '--bootable', root],
      ];
      const floors = { 'our digest with no profile': [CFS, 'digest', root] };
      return root
        ? against(() => ({ ours, peer, floors, check: sameOutput(ours, peer), rounds: 11 }))()
        : 'BENCH_ROOT';
    },
    'cfsctl: the OS tree into a store': against(() =>
      intoStore(TREE, 'create-image', '--no-propagate-usr-to-root', TREE),
    ),
    'cfsctl: an OCI layout into a store': against(() =>
      intoStore(`oci:${layout()}:v`, 'oci', 'pull', 'oci:oci:v', 'v'),
    ),
  };
}

function networkJobs(cwd, { clear, published }) {
  return {
    'fetch from nginx': async () => {
      const nginx = await startNginx(join(cwd, 'nginx'), join(cwd, published()));
      return {
        ours: ['env', 'no_proxy=*', CFS, 'store', 'fetch', 'store', 'published.cfs', '--from', nginx.url],
        peer: [CFS, 'build', TREE, 'image', '--store', 'store'],
        peerName: 'cfs build',
        before: clear('store image'),
        rounds: 3,
        after: nginx.stop,
      };
    },
  };
}

export function jobs(cwd) {
  const shared = setting(cwd);
  return {
    ...treeJobs(shared),
    ...dumpJobs(cwd, shared),
    ...cfsctlJobs(shared),
    ...ostreeJobs(shared),
    ...layerJobs(cwd, shared),
    ...networkJobs(cwd, shared),
    ...registryJobs(cwd, shared),
    ...updateJobs(cwd, shared),
    ...transferJobs(cwd, shared),
    ...mountJobs(cwd, shared),
    ...exportJobs(cwd, shared),
    ...containerJobs(cwd, shared),
    ...rebuiltJobs(shared),
    ...reviewJobs(shared),
    ...libraryJobs(cwd, shared),
  };
}
