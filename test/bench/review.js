// What the summary of packages adds to a diff. BENCH_UPDATE names a directory with two Debian trees, as v1 and v2.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { CFS, finding, TAR } from './setting.js';

const { BENCH_UPDATE } = process.env;
const STATUS = '/var/lib/dpkg/status';
/** No database is found in a tree that lacks these. */
const DATABASES = String.raw`(^var/lib/dpkg|\.(dist|egg)-info|/package\.json)$`;

export function reviewJobs({ output, made }) {
  const trees = ['v1', 'v2'].map((name) => resolve(BENCH_UPDATE ?? '.', name));
  const ofPair = (job) => () =>
    BENCH_UPDATE && existsSync(trees[0] + STATUS) ? job() : "BENCH_UPDATE with dpkg's database";

  function against(sides, flags = '') {
    const diff = `'${CFS}' diff '${sides[0]}' '${sides[1]}' --no-explain`;
    // An exclusion costs some time, so both sides get one.
    const ours = finding(`${diff} --exclude-regex '^var/lib/dpkg/lock$' ${flags}`);
    const peer = finding(`${diff} --exclude-regex '${DATABASES}'`);
    function check() {
      assert.match(output(ours), /Packages: .*upgraded/);
      assert.doesNotMatch(output(peer), /Packages:/);
    }
    return { ours, peer, peerName: 'without the databases', check, rounds: 11 };
  }
  const each = (ending, command) =>
    trees.map((tree, at) => made(`review-${at}.${ending}`, command(tree, `review-${at}.${ending}`)));

  return {
    'review: two directories': ofPair(() => against(trees)),
    'review: two directories, as Markdown': ofPair(() => against(trees, '--markdown')),
    'review: two tars': ofPair(() =>
      against(each('tar', (tree, name) => `${TAR} -cf ${name} -C '${tree}' .`)),
    ),
    'review: two pins': ofPair(() => {
      const [a, b] = each('json', (tree, name) => `'${CFS}' pin '${tree}' --no-lint --pin ${name}`);
      return {
        ours: finding(`'${CFS}' diff ${a} ${b}`),
        peer: finding(`'${CFS}' diff '${trees[0]}' '${trees[1]}'`),
        peerName: 'the two directories',
        facts: () => [
          output('stat -c "%n has %s bytes;" review-0.manifest review-0.packages | xargs').trim(),
        ],
      };
    }),
  };
}
