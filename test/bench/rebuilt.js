// Looking inside files: explaining two builds of one tree, linting one, and what the rules add to a digest.
// BENCH_REBUILT names a directory with the two builds, as a and b.
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { RULE_NAMES } from '../../dist/formats/options/normalize-rules.js';
import { CFS, finding, TREE } from './setting.js';

const { BENCH_REBUILT } = process.env;
const EVERY_RULE = ['--use-epoch', `--normalize=${RULE_NAMES.join()}`];

export function rebuiltJobs({ output, tar, sameOutput }) {
  const [a, b] = ['a', 'b'].map((side) => BENCH_REBUILT && resolve(BENCH_REBUILT, side));
  const ofPair = (job) => () => (BENCH_REBUILT ? job() : 'BENCH_REBUILT');
  const withRules = (source) => ({
    ours: [CFS, 'digest', source, ...EVERY_RULE],
    peer: [CFS, 'digest', source],
    peerName: 'a plain digest',
    rounds: 11,
  });
  return {
    'inside: explain two builds': ofPair(() => {
      if (output('command -v diffoscope || true') === '') return 'diffoscope';
      const ours = finding(`'${CFS}' diff '${a}' '${b}' --ignore mtime --patch`);
      const peer = finding(`diffoscope --exclude-directory-metadata=recursive --text - '${a}' '${b}'`);
      const check = () => assert.match(output(ours), /^To cure all of this/m);
      return { ours, peer, peerName: 'diffoscope', check, rounds: 3 };
    }),
    'inside: lint one build': ofPair(() => ({
      ours: finding(`'${CFS}' lint '${a}'`),
      peer: [CFS, 'digest', a],
      peerName: 'a plain digest',
    })),
    'inside: every rule, on one build': ofPair(() => ({
      ...withRules(a),
      check: sameOutput([CFS, 'digest', a, ...EVERY_RULE], [CFS, 'digest', b, ...EVERY_RULE]),
    })),
    'inside: every rule, on the OS tree': () => withRules(TREE),
    'inside: every rule, on a tar of the OS tree': () => withRules(tar()),
    'inside: pin a tar of the OS tree': () => ({
      ours: [CFS, 'pin', tar(), '--pin', 'inside.json'],
      peer: [CFS, 'pin', tar(), '--pin', 'inside.json', '--no-lint'],
      peerName: 'with --no-lint',
    }),
  };
}
