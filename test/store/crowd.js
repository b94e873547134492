// usage: crowd.js SEED JOBS STORE...    The stores are ways to one directory. Prints counts and faults.
// If they are FUSE mounts, SERVED_STORE is that directory itself.
import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { checkedObjects, noise, objectOf } from '../helpers/data.js';
import { seeded } from '../helpers/random.js';

const [seed, jobs, ...stores] = process.argv.slice(2);
const REMOVER = fileURLToPath(new URL('remover.js', import.meta.url));
const random = seeded(Number(seed));
const counts = { verified: 0, killed: 0, refused: 0, objectsRemoved: 0, overlaps: 0, faults: [] };
/** The images that must verify, each with its objects. */
const promised = new Map();
const unnamed = new Set();
const removers = new Set();
/** When each writer started and ended. */
const writings = [];

for (const folder of ['images', 'retired', stores[0]]) mkdirSync(folder);
const trees = [];
for (let number = 0; number < 8; number++) {
  const files = Array.from({ length: 25 }, () => random.below(120)).map((id) =>
    noise(id === 0 ? 600_000 : 100 * id, id),
  );
  mkdirSync(`tree${number}`);
  files.forEach((data, index) => writeFileSync(`tree${number}/${index}`, data));
  await execa`cfs build tree${number} tree${number}.cfs --store mirror`;
  await execa`tar -cf tree${number}.tar -C tree${number} .`;
  trees.push({ name: `tree${number}`, files: new Map(files.map((data) => [objectOf(data), data])) });
}

async function run(words, { engine, killAfter }) {
  const child = execa(words[0], words.slice(1), { reject: false, env: { CFS_ENGINE: engine } });
  const timer = killAfter && setTimeout(() => child.kill('SIGKILL'), killAfter);
  const result = await child;
  clearTimeout(timer);
  if (result.signal) counts.killed++;
  return result;
}

/** The objects of an image that was not named may go at any moment. */
function holds(path, data) {
  try {
    return readFileSync(path).equals(data);
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return false;
  }
}

/** An image counts as unnamed only when the removers that ran beside its build have said so. */
async function check(image) {
  // Behind FUSE mounts, the server's own directory says what is lost.
  const store = process.env.SERVED_STORE ?? stores[0];
  const lost = [...promised.get(image)].filter(([name, data]) => !holds(`${store}/${name}`, data));
  // Each way to the store must give the right data too.
  const way = stores[counts.verified % stores.length];
  const unread = [...promised.get(image)].filter(
    ([name, data]) => way !== store && !holds(`${way}/${name}`, data),
  );
  await Promise.all(removers);
  if (unnamed.has(image)) return;
  counts.verified++;
  for (const [name] of unread) counts.faults.push(`${image} cannot read ${name} in ${way}`);
  for (const [name] of lost) counts.faults.push(`${image} lacks ${name} in ${store}`);
}

async function write(job) {
  const { kind, tree, store, number } = job;
  const image = `images/${number}`;
  // A fetch's image is there before it, so it is named from the start.
  if (kind === 'fetch') {
    copyFileSync(`${tree.name}.cfs`, 'images/.new');
    renameSync('images/.new', image);
  }
  const words =
    kind === 'fetch'
      ? ['cfs', 'store', 'fetch', store, `${tree.name}.cfs`, '--from', 'mirror']
      : ['cfs', 'build', kind === 'tar' ? `${tree.name}.tar` : tree.name, image, '--store', store];
  const writing = { from: Date.now(), until: Infinity };
  writings.push(writing);
  const { exitCode, signal, stdout, stderr } = await run(words, job);
  writing.until = Date.now();
  if (exitCode === 0) {
    promised.set(image, tree.files);
    await check(image);
  } else if (/no space left|removed meanwhile|under the limit/.test(stdout + stderr)) counts.refused++;
  else if (!signal) counts.faults.push(`${words.join(' ')}: ${stdout}${stderr}`);

  // Only the two latest stay in use, so that there is always something to remove.
  const retired = [...(exitCode === 0 ? [] : [image]), ...[...promised.keys()].slice(0, -2)];
  for (const old of retired) {
    if (promised.has(old) && !unnamed.has(old)) await check(old);
    promised.delete(old);
    if (existsSync(old)) renameSync(old, old.replace('images', 'retired'));
  }
}

async function remove(job) {
  const removing = run([process.execPath, REMOVER, job.kind, job.store], job).then(
    ({ stdout, stderr, exitCode }) => {
      const [missed, { removed = 0, from, until } = {}] = stdout.split('\n').filter(Boolean).map(JSON.parse);
      for (const image of missed ?? []) unnamed.add(image);
      counts.objectsRemoved += removed;
      if (removed > 0 && writings.some((writing) => writing.from < until && writing.until > from))
        counts.overlaps++;
      // An image may be retired before it is read.
      if (exitCode > 0 && !/cannot read images/.test(stderr)) counts.faults.push(`${job.kind}: ${stderr}`);
    },
  );
  removers.add(removing);
  await removing;
  removers.delete(removing);
}

const jobOf = (number) => ({
  number,
  kind: random.pick(['directory', 'directory', 'tar', 'fetch', 'gc', 'gc', 'cull']),
  tree: random.pick(trees),
  store: random.pick(stores),
  engine: random.pick(['native', 'native', 'portable']),
  killAfter: random.chance(0.25) ? 100 + random.below(500) : undefined,
  pause: random.below(50),
});
let started = 0;
// The scheduler decides what meets what. So the run goes on until it has shown something, within a bound.
const goesOn = () =>
  started < Number(jobs) || (started < 5 * Number(jobs) && (counts.overlaps < 3 || counts.killed === 0));
await Promise.all(
  Array.from({ length: 5 }, async () => {
    while (goesOn()) {
      const job = jobOf(started++);
      await sleep(job.pause);
      await (job.kind === 'gc' || job.kind === 'cull' ? remove(job) : write(job));
    }
  }),
);

checkedObjects(stores[0]);
for (const image of promised.keys()) {
  const { failed, stdout } = await execa({ reject: false })`cfs verify ${image} --store ${stores.at(-1)}`;
  if (failed && !unnamed.has(image)) counts.faults.push(stdout);
}
console.log(JSON.stringify({ jobs: started, ...counts }));
