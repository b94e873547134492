// STRESS_SEED and STRESS_JOBS choose another run, or a longer one.
import { fileURLToPath } from 'node:url';
import { ENGINES, needs } from '../helpers/needs.js';
import { TWO_CLIENTS } from '../helpers/stalled.js';
import { workspace } from '../helpers/workspace.js';

const { STRESS_SEED = '1', STRESS_JOBS = '120' } = process.env;
const CROWD = fileURLToPath(new URL('crowd.js', import.meta.url));

const PLACES = {
  ext4: [['mkfs.ext4'], 'mkdir a; truncate -s 64M disk; mkfs.ext4 -q disk; mount -o loop disk a', 'a/store'],
  // The trees' objects together take about twice its size.
  'a nearly full tmpfs': [[], 'mkdir a; mount -t tmpfs -o size=700k,nr_inodes=200 none a', 'a/store'],
  'two bindfs mounts': [['bindfs'], `${TWO_CLIENTS}export SERVED_STORE=real/store`, 'a/store b/store'],
};

for (const [place, [tools, setUp, stores]] of Object.entries(PLACES)) {
  needs(
    'a mount namespace',
    ...ENGINES.map(({ need }) => need),
    ...tools,
  )(`builds, fetches, gc, cull and kills at once lose nothing: ${place}`, async (t) => {
    const output = await workspace(t).unshared(
      `${setUp}\nnode '${CROWD}' ${STRESS_SEED} ${STRESS_JOBS} ${stores}`,
    );
    const { faults, ...counts } = JSON.parse(output);
    t.log(JSON.stringify(counts));
    t.deepEqual(faults, []);
    // A run in which one of these never happened would show nothing.
    for (const name of ['verified', 'killed', 'objectsRemoved', 'overlaps']) t.true(counts[name] > 0, name);
  });
}
