// Mounts that fetch on first read, and FUSE mounts. Each command runs in a mount namespace of its own.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { noise } from '../helpers/data.js';
import { startNginx } from '../helpers/servers.js';
import { median } from './measure.js';
import { CFS, reference, TREE } from './setting.js';

const C_FUSE = reference('composefs-fuse');

const unshared = (script) => [
  'env',
  'no_proxy=*',
  'unshare',
  '--mount',
  'sh',
  '-ec',
  `mkdir -p mnt; ${script}`,
];
const mounted = (flags, work) => unshared(`'${CFS}' mount published.cfs mnt ${flags}; ${work}; umount mnt`);

export function mountJobs(cwd, { output, published, clear }) {
  const asRoot = (make) => () => (process.geteuid() === 0 ? make() : 'root');
  const overFuse = (work) =>
    asRoot(() => ({
      ours: mounted(`--store ${published()} --fuse --log log`, work),
      peer:
        C_FUSE &&
        unshared(`'${C_FUSE}' -o source=published.cfs,basedir=${published()} mnt; ${work}; umount mnt`),
      peerName: 'composefs-fuse',
      rounds: 3,
    }));

  async function firstStart() {
    const nginx = await startNginx(join(cwd, 'nginx-mount'), join(cwd, published()));
    const ours = mounted(
      `--store store --from ${nginx.url} --log log`,
      `[ "$(chroot mnt sh -c 'echo ok')" = ok ]`,
    );
    const peer = ['env', 'no_proxy=*', CFS, 'store', 'fetch', 'store', 'published.cfs', '--from', nginx.url];
    const sent = () =>
      [...readFileSync(join(cwd, 'nginx-mount/access.log'), 'utf8').matchAll(/" 200 (\d+)/g)].reduce(
        (sum, [, bytes]) => sum + Number(bytes),
        0,
      );
    function* facts() {
      clear('store')();
      const before = sent();
      output(ours);
      const whole = output(
        `find ${published()} -type f -printf '%s\\n' | awk '{ all += $1 } END { print all }'`,
      );
      yield `it gets ${((100 * (sent() - before)) / whole).toFixed(2)}% of the bytes`;
    }
    return {
      ours,
      peer,
      peerName: 'a full fetch',
      before: clear('store'),
      rounds: 3,
      facts,
      after: nginx.stop,
    };
  }

  // Each side times its own second pass, so that the mount and the first opens stay out.
  function again() {
    const read = 'tar -c mnt | wc -c >/dev/null';
    const timed = `${read}; for round in 1 2 3; do start=$(date +%s%N); ${read}; echo $(($(date +%s%N) - start)); done | sort -n | head -1`;
    function* facts() {
      const seconds = (flags) => Number(output(mounted(`--store ${published()} ${flags}`, timed))) / 1e9;
      const pairs = [1, 2, 3].map(() => [seconds(`--from '${TREE}' --log log`), seconds('')]);
      for (const [ours, plain] of pairs)
        yield `${ours.toFixed(3)} s, and ${plain.toFixed(3)} s on a plain mount: ${(ours / plain).toFixed(2)} times`;
    }
    return {
      ours: mounted(`--store ${published()} --from '${TREE}' --log log`, read),
      peer: mounted(`--store ${published()}`, read),
      peerName: 'a plain mount',
      rounds: 3,
      facts,
    };
  }

  // Each side times itself, so that the mount stays out.
  function firstOpens() {
    mkdirSync(join(cwd, 'small'));
    for (let index = 0; index < 1000; index++)
      writeFileSync(join(cwd, `small/${index}`), noise(2000 + index, index));
    output(`'${CFS}' build small small.cfs --store small-objects`);
    const timed = (work) => `start=$(date +%s%N); ${work} >/dev/null; echo $(($(date +%s%N) - start))`;
    // Each run has a store of its own. After a removal, ext4 with no journal is slow to make files for a while.
    const sides = (store) => [
      unshared(
        `'${CFS}' mount small.cfs mnt --store ${store}-opened --from small-objects --log log; ${timed('cat mnt/*')}; umount mnt`,
      ),
      timed(`'${CFS}' store fetch ${store}-fetched small.cfs --from small-objects`),
    ];
    function* facts() {
      const rounds = Array.from({ length: 7 }, (_, round) =>
        sides(`small-${round}`).map((side) => {
          output('sync');
          return Number(output(side)) / 1e9;
        }),
      );
      const [opens, fetch] = [0, 1].map((side) => median(rounds.map((round) => round[side])).toFixed(2));
      yield `${opens} s, and ${fetch} s for one store fetch: ${median(rounds.map(([a, b]) => a / b)).toFixed(2)} times`;
    }
    return { facts, after: clear('small*') };
  }

  return {
    'mount on demand: 1,000 first opens': asRoot(firstOpens),
    'mount on demand: from an empty store to a shell': asRoot(firstStart),
    'mount on demand: reading a full store, and then again': asRoot(again),
    'mount with --fuse: find -ls': overFuse('find mnt -ls >/dev/null'),
    'mount with --fuse: tar -c': overFuse('tar -c mnt | wc -c >/dev/null'),
  };
}
