// Writing a container image beside umoci, its later versions, and sealing it.
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { run } from './measure.js';
import { CFS, TREE } from './setting.js';

const { BENCH_ROOT, BENCH_UPDATE } = process.env;
const VERSIONS = 50;
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(bytes < 1e6 ? 3 : 1)} MB`;

export function containerJobs(cwd, { output, made, clear, sameOutput }) {
  function exported(words) {
    const { stdout, seconds } = run(`'${CFS}' export ${words} --json`, { cwd });
    const { container } = JSON.parse(stdout);
    const text = `${seconds.toFixed(2)} s, ${megabytes(container.newBytes)} new of ${megabytes(container.bytes)}, ${container.layers} layers`;
    return { ...container, text };
  }

  /** Each version adds a line to `count` files, which are spread evenly over the tree. */
  function* versions(count) {
    output(`rm -rf edited versions; cp -a '${TREE}' edited; find edited -type f -links 1 | sort >files`);
    const step = Math.floor(Number(output('wc -l <files')) / count);
    exported('edited oci:versions:v');
    const costs = [];
    for (let version = 2; version <= VERSIONS; version++) {
      output(
        `awk 'NR % ${step} == ${(version * 7919) % step}' files | while read -r file; do echo >>"$file"; done`,
      );
      const { text, newBytes } = exported('edited oci:versions:v --base oci:versions:v');
      costs.push(newBytes);
      if (version === 2 || version === VERSIONS) yield `version ${version}: ${text}`;
      output('umoci gc --layout versions');
    }
    costs.sort((a, b) => a - b);
    yield `the median version costs ${megabytes(costs[costs.length >> 1])}, and the dearest ${megabytes(costs.at(-1))}`;
    yield `a fresh export of the last: ${exported('edited oci:versions:fresh').text}`;
    assert.equal(output(`'${CFS}' digest oci:versions:v`), output(`'${CFS}' digest edited`));
  }

  function* realUpdate() {
    const [first, second] = ['v1', 'v2'].map((name) => `'${resolve(BENCH_UPDATE, name)}' --use-epoch`);
    const stored = () => Number(output('du -sb update | cut -f1'));
    yield `version 1: ${exported(`${first} oci:update:v1`).text}`;
    const before = stored();
    exported(`${second} oci:update:fresh`);
    yield `version 2 with no base has ${megabytes(stored() - before)} that version 1 lacks`;
    yield `version 2 with --base: ${exported(`${second} oci:update:v2 --base oci:update:v1`).text}`;
  }

  return {
    'containers: export': () => ({
      ours: [CFS, 'export', TREE, 'oci:ours:v'],
      peer: `umoci init --layout theirs; umoci new --image theirs:v; umoci insert --image theirs:v '${TREE}' / 2>&1`,
      peerName: 'umoci insert',
      before: clear('ours theirs'),
      rounds: 3,
      *facts() {
        output('rm -rf ours theirs');
        yield exported(`'${TREE}' oci:ours:v`).text;
        yield `umoci's has ${megabytes(Number(output(`${this.peer}; du -sb theirs | cut -f1`).split('\n').at(-2)))}`;
        sameOutput([CFS, 'digest', 'oci:ours:v'], [CFS, 'digest', TREE])();
      },
    }),
    'containers: fifty versions with one edited file': () => ({ facts: () => versions(1) }),
    'containers: fifty versions with 1,000 edited files': () => ({ facts: () => versions(1000) }),
    'containers: a real update': () => (BENCH_UPDATE ? { facts: realUpdate } : 'BENCH_UPDATE'),
    'containers: seal'() {
      if (!BENCH_ROOT) return 'BENCH_ROOT';
      made(
        'db.key',
        'openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=db -keyout db.key -out db.crt 2>&1',
      );
      made('os', `'${CFS}' export '${resolve(BENCH_ROOT)}' oci:os:v; cp os/index.json index.json`);
      const ours = [CFS, 'seal', 'oci:os:v', 'oci:os:sealed', '--key', 'db.key', '--cert', 'db.crt'];
      return {
        ours,
        peer: [CFS, 'digest', 'oci:os:v', '--profile', 'bootc'],
        peerName: 'its digest',
        before: () => output('cp index.json os; umoci gc --layout os; sync'),
        *facts() {
          const { container } = JSON.parse(output([...ours, '--json']));
          yield `${megabytes(container.newBytes)} are added to ${megabytes(container.bytes - container.newBytes)} of layers`;
          yield output(`'${CFS}' check oci:os:sealed --sealed --cert db.crt | cut -c-2`).trim();
        },
      };
    },
  };
}
