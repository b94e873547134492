// usage: npm run fuzz -- [SECONDS [TARGET...]]
// Fuzzes the parsers, keeping each input that reaches new code, or old code a new number of times.
// Findings are saved in build/fuzz/.
import { execFileSync } from 'node:child_process';
import {
  closeSync,
  ftruncateSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync, gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { cpioOf } from '../helpers/cpio.js';
import { seeded } from '../helpers/random.js';
import { mutate, mutateJson } from './mutate.js';

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
const [seconds = '300', ...chosen] = process.argv.slice(2);
const filesIn = (folder) => readdirSync(folder).map((name) => readFileSync(`${folder}/${name}`));

function tarSeeds() {
  mkdirSync('build/fuzz', { recursive: true });
  const tree = mkdtempSync('build/fuzz/tree-');
  mkdirSync(`${tree}/${'d'.repeat(90)}`, { recursive: true });
  writeFileSync(`${tree}/${'d'.repeat(90)}/${'f'.repeat(60)}`, 'x'.repeat(100));
  symlinkSync('target', `${tree}/link`);
  const fd = openSync(`${tree}/sparse`, 'w');
  writeSync(fd, 'data', 1 << 20);
  ftruncateSync(fd, 1 << 21);
  closeSync(fd);
  const records =
    'SCHILY.xattr.user.a:=b,LIBARCHIVE.xattr.user.c:=ZA,SCHILY.acl.access:=u::rw-\ng::r--\no::r--\nu:7:rwx\nm::rwx,uid=7';
  const forms = [
    ['--format=gnu'],
    ['--format=pax', `--pax-option=${records}`],
    ...['0.0', '0.1'].map((version) => ['--format=pax', `--sparse-version=${version}`]),
  ];
  return forms.map((form) => execFileSync('tar', [...form, '-b1', '-cSC', tree, '.', './link']));
}

function cpioSeeds() {
  const archive = cpioOf([
    { name: 'd', mode: 0o40755 },
    { name: 'link', mode: 0o120777, data: 'd' },
    { name: 'link/a', ino: 1, nlink: 2 },
    { name: 'd/b', ino: 1, nlink: 2, data: 'x'.repeat(100), checksum: 12_000 },
    { name: 'dev/null', mode: 0o20666, device: [1, 3] },
  ]);
  const disk = Buffer.alloc(2048).fill(1, 1024, 1072);
  disk.write('\x55\xaaEFI PART', 510, 'latin1');
  [2, 0, 4, 128].forEach((value, index) => disk.writeUInt32LE(value, 584 + 4 * index));
  return [archive, Buffer.concat([archive, Buffer.alloc(8), gzipSync(archive), archive]), disk];
}

const SEEDS = {
  dump: () =>
    ['dumps', 'refused', 'as-saved']
      .flatMap((folder) => filesIn(`fixtures/vectors/${folder}`))
      .filter(({ length }) => length < 8192),
  image: () =>
    filesIn('fixtures/vectors/images')
      .map((data) => gunzipSync(data))
      .filter(({ length }) => length <= 32768),
  tar: tarSeeds,
  cpio: cpioSeeds,
  walks: () =>
    ['zstd', 'xz', 'bzip2', 'lz4', 'lz4 -l', 'lzop', 'lzip'].map((command) =>
      execFileSync('sh', ['-c', `seq 500 | ${command}`]),
    ),
  cache: () => [
    readFileSync('fixtures/formats/digests.cache'),
    readFileSync('fixtures/formats/digests.cache').subarray(0, -32),
  ],
};

const MAX_INPUT = 32768;
const SLOW_MS = 2000;

function loadInstrumented() {
  // Two levels below the root, where the bundle finds the addon.
  const file = resolve(`build/fuzz/targets-${process.pid}.cjs`);
  const { outputFiles } = buildSync({
    entryPoints: ['test/fuzz/targets.js'],
    bundle: true,
    write: false,
    platform: 'node',
    external: ['execa', 'undici'],
    define: { 'import.meta.url': '__filename' },
    logLevel: 'error',
  });
  mkdirSync('build/fuzz', { recursive: true });
  writeFileSync(file, createInstrumenter({ esModules: false }).instrumentSync(outputFiles[0].text, file));
  const targets = createRequire(import.meta.url)(file);
  const coverage = globalThis.__coverage__[file];
  coverage.s = Uint32Array.from(Object.values(coverage.s));
  return { targets, counters: [coverage.s, ...Object.values(coverage.b)] };
}

/** Clears the counters, and says how many fell into a power of two in which they had not been before. */
function harvest(counters, seen) {
  let [first, news] = [0, 0];
  for (const counts of counters) {
    for (let index = 0; index < counts.length; index++) {
      if (counts[index] === 0) continue;
      const slot = first + index;
      const bucket = 1 << (31 - Math.clz32(counts[index]));
      if ((seen[slot] & bucket) === 0) news++;
      seen[slot] |= bucket;
      counts[index] = 0;
    }
    first += counts.length;
  }
  return news;
}

async function fuzz(name, target, counters) {
  const change = targets.WITH_SEEDS[name]?.isJson ? mutateJson : mutate;
  const seed = Number(process.env.FUZZ_SEED ?? Date.now() % 2 ** 31);
  const random = seeded(seed);
  const seen = new Int32Array(counters.reduce((total, { length }) => total + length, 0));
  const [seeds, corpus, findings] = [SEEDS[name](), [], new Set()];
  harvest(counters, seen.slice());

  let runs = 0;
  for (const end = Date.now() + seconds * 1000; Date.now() < end; runs++) {
    const input =
      seeds[runs] ?? change(random.pick(corpus), random.pick(corpus), random).subarray(0, MAX_INPUT);
    const start = Date.now();
    try {
      await target(Buffer.from(input));
      if (Date.now() - start > SLOW_MS) throw new Error('the input is slow');
    } catch (error) {
      const key = error.stack.split('\n').find((line) => line.includes(' at '));
      const file = `build/fuzz/${name}-${seed}-${runs}`;
      if (!findings.has(key)) {
        writeFileSync(file, input);
        console.log(`${file}: ${error.stack.slice(0, 1500)}`);
      }
      findings.add(key);
    }
    if (harvest(counters, seen) > 0) corpus.push(input);
  }
  const reached = seen.filter(Boolean).length;
  console.log(
    `${name}: seed ${seed}, ${runs} runs in ${seconds} s, ${corpus.length} inputs kept, ${reached} counters reached, ${findings.size} findings`,
  );
  if (findings.size > 0) process.exitCode = 1;
}

const { targets, counters } = loadInstrumented();
SEEDS.handle = SEEDS.image;
SEEDS.layer = SEEDS.tar;
for (const [name, { seeds }] of Object.entries(targets.WITH_SEEDS)) SEEDS[name] = seeds;
for (const name of chosen.length > 0 ? chosen : Object.keys(SEEDS))
  await fuzz(name, targets[name] ?? targets.WITH_SEEDS[name].run, counters);
