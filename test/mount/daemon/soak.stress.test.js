// A fetching mount under 16 readers, on a store a quarter the size of its tree, from a mirror that is slow and
// sometimes down. STRESS_SEED and SOAK_SECONDS choose another run, or a longer one.
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { noise } from '../../helpers/data.js';
import { seeded } from '../../helpers/random.js';
import { mirrored, SERVE, withFuse } from '../../helpers/serving.js';

const { STRESS_SEED = '1', SOAK_SECONDS = '40' } = process.env;
const READER = fileURLToPath(new URL('soak-reader.py', import.meta.url));
const MAX_GROWTH_MIB = 24;

/** Makes the mirror slow, and takes it down now and then. Gives the list of those times. */
function makeUnreliable(t, mirror, below) {
  const outages = [];
  let [isDown, isOver] = [false, false];
  mirror.meddle = (response, data) => {
    const refuse = below(2) ? () => response.destroy() : () => response.writeHead(503).end();
    return setTimeout(() => (isDown ? refuse() : response.end(data)), below(20) === 0 ? 500 : below(40));
  };
  t.teardown(() => (isOver = true));
  void (async () => {
    while (!isOver) {
      await sleep(4000 + below(4000), undefined, { ref: false });
      const outage = { start: Date.now(), end: Infinity };
      outages.push(outage);
      isDown = true;
      await sleep(500 + below(1500), undefined, { ref: false });
      [isDown, outage.end] = [false, Date.now()];
    }
  })();
  return outages;
}

for (const kind of ['', '--fuse'])
  withFuse('python3')(
    `${kind || 'over the kernel'}: a read fails only while the mirror is down, and memory stays level`,
    async (t) => {
      const { below } = seeded(Number(STRESS_SEED));
      const { w, mirror } = await mirrored(t, 1);
      let bytes = 0;
      for (let index = 0; index < 600; index++) {
        const data = noise(
          index % 20 === 0 ? 300_000 + below(900_000) : 100 + below(100_000),
          `${STRESS_SEED} ${index}`,
        );
        w.write(`tree/d${index % 9}/file${index}`, data);
        bytes += data.length;
      }
      const outages = makeUnreliable(t, mirror, below);
      await w.unshared(`${SERVE} cfs build tree image --store objects --verity off
    mkdir disk; mount -t tmpfs -o size=${bytes >> 2} tmpfs disk; up ${kind} --store disk/store --from ${mirror.url} --retries 1
    readers=(); for number in $(seq 16); do python3 '${READER}' ${STRESS_SEED}-$number ${SOAK_SECONDS} >result$number & readers+=($!); done
    for _ in $(seq ${SOAK_SECONDS}); do sleep 1; awk '/^VmRSS/ { print $2 / 1024 }' /proc/$daemon/status; done >memory
    for reader in "\${readers[@]}"; do wait $reader; done; cat result* >results; down`);

      const results = w
        .text('results')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      const failures = results.flatMap((result) => result.failures);
      const total = (key) => results.reduce((sum, result) => sum + result[key], 0);
      const memory = w.text('memory').trim().split('\n').map(Number);
      // The first third is for the heap to find its size.
      const [middle, last] = [1, 2].map((third) =>
        Math.round(Math.max(...memory.slice((third * memory.length) / 3, ((third + 1) * memory.length) / 3))),
      );
      t.log(
        JSON.stringify({
          reads: total('reads'),
          signals: total('signals'),
          failed: failures.length,
          downloads: mirror.requests.length,
          outages: outages.length,
          memory: [middle, last],
        }),
      );
      const isExcused = ({ fault, start, end }) =>
        fault !== 'wrong bytes' && outages.some((outage) => start <= outage.end && end >= outage.start);
      t.deepEqual(
        failures.filter((failure) => !isExcused(failure)),
        [],
        w.text('log').slice(-2000),
      );
      t.notRegex(w.text('log'), /space|cull/);
      t.true(last - middle <= MAX_GROWTH_MIB, `from ${middle} to ${last} MiB`);
      // A run in which the store never turned over, or the mirror never went down, would show nothing.
      t.true(mirror.requests.length > 600 && failures.length > 0 && total('signals') > 0);
    },
  );
