// Random directories and layered images, against the real cfsctl. RECORD=FILE writes some of its answers as a fixture.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pMap from 'p-map';
import { digest, verifyStore } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { randomLayers, randomOptions, writeImages, writeLayers } from '../../helpers/random-root.js';
import { workspace } from '../../helpers/workspace.js';

const { REFERENCE_BIN = '', RECORD, REFERENCE_ROOT, ROUNDS = 500 } = process.env;
const CFSCTL = join(REFERENCE_BIN, 'cfsctl');
const SEEDS = Array.from({ length: Number(ROUNDS) }, (_, seed) => seed);
const withCfsctl = (...more) => needs('cfsctl in REFERENCE_BIN', 'root', ...more);

/** The options with which we follow the release of that cfsctl. */
const forItsRelease = (options) => ({
  ...options,
  composefsRs: execFileSync(CFSCTL, ['--version'], { encoding: 'utf8' }).trim().split(' ')[1],
});

const flagsFor = ({ profile, keepUserXattrs }) =>
  ({ 'composefs-rs': ['--no-propagate-usr-to-root'], container: [], bootc: ['--bootable'] })[profile].concat(
    keepUserXattrs ? ['--xattrs', 'keep-user-xattrs'] : [],
  );
const answerOf = ({ failed, stdout }) => (failed ? 'refused' : stdout);

const ofDirectory = async (w, path, options) =>
  answerOf(
    await w.run(
      [
        CFSCTL,
        '--no-repo',
        '--hash',
        options.hash,
        '--erofs-version',
        options.formatVersion,
        'compute-id',
        ...flagsFor(options),
        path,
      ].map(String),
    ),
  );

async function ofImage(w, tag, options) {
  const cfsctl = `'${CFSCTL}' --repo repo-${tag}`;
  const version = `--erofs-version ${options.formatVersion}`;
  // It cannot pull into a repository of format 0.
  const script = `${cfsctl} init --insecure --algorithm fsverity-${options.hash}-12 --erofs-version ${options.formatVersion || 1} >&2; ${cfsctl} oci pull oci:layout:${tag} v >&2
    ${cfsctl} ${version} oci compute-id ${flagsFor(options).join(' ')} v`;
  return answerOf(await w.run(['sh', '-ec', script]));
}

/** Gives their answers. Most must be digests, or the agreement would mean little. */
async function compare(t, profiles, sourceOf, theirsOf) {
  const wrong = [];
  const answerTo = async (seed) => {
    const options = forItsRelease(randomOptions(seed, profiles));
    const theirs = await theirsOf(seed, options);
    const ours = await digest(sourceOf(seed), options).catch((error) => ({
      digest: error.code ? 'refused' : error.stack,
      error,
    }));
    if (ours.digest !== theirs)
      wrong.push(
        `${seed} ${JSON.stringify(options)}: ${ours.error?.message ?? ours.digest.slice(0, 9)}, and cfsctl: ${theirs.slice(0, 9)}`,
      );
    return theirs;
  };
  const answers = await pMap(SEEDS, answerTo, { concurrency: 4 });
  const refused = answers.filter((answer) => answer === 'refused').length;
  t.log(`${answers.length - refused} digests, ${refused} refusals`);
  t.deepEqual(wrong, []);
  t.true(refused < answers.length / 3);
  return answers;
}

withCfsctl('python3')('random directories have the digests of cfsctl', async (t) => {
  const w = workspace(t);
  await writeLayers(
    w,
    SEEDS.map((seed) => [seed, randomLayers(seed, false)]),
  );
  await w.sh(
    `for seed in ${SEEDS.join(' ')}; do mkdir $seed; tar --xattrs --xattrs-include='*' --numeric-owner -xpf $seed.0 -C $seed; done`,
  );
  await compare(
    t,
    ['composefs-rs', 'container', 'bootc'],
    (seed) => w.path(String(seed)),
    (seed, options) => ofDirectory(w, String(seed), options),
  );
});

withCfsctl('python3')('random layered images have the digests of cfsctl', async (t) => {
  const w = workspace(t);
  await writeImages(
    w,
    SEEDS.map((seed) => [seed, randomLayers(seed, true)]),
  );
  const answers = await compare(
    t,
    ['container', 'bootc', 'bootc'],
    (seed) => `oci:${w.path('layout')}:${seed}`,
    (seed, options) => ofImage(w, seed, options),
  );
  for (const seed of SEEDS)
    t.deepEqual((await verifyStore(w.path(`repo-${seed}`))).faults, [], `seed ${seed}`);
  if (RECORD)
    writeFileSync(
      RECORD,
      `${JSON.stringify({ by: await w.ok([CFSCTL, '--version']), layers: answers.slice(0, 40) }, null, 2)}\n`,
    );
});

withCfsctl(
  'umoci',
  'tar',
  'REFERENCE_ROOT',
)('a real root has the digest of cfsctl, as a directory and as layers', async (t) => {
  const w = workspace(t);
  const tar = `tar --xattrs --xattrs-include='*' --numeric-owner --format=pax -C '${REFERENCE_ROOT}'`;
  await w.sh(`${tar} -cf lower --exclude=./etc .; ${tar} -cf upper ./etc; umoci init --layout layout; umoci new --image layout:v
    for layer in lower upper; do umoci raw add-layer --image layout:v $layer; done`);
  const options = forItsRelease({ profile: 'bootc', hash: 'sha512', formatVersion: 1 });
  t.is((await digest(REFERENCE_ROOT, options)).digest, await ofDirectory(w, REFERENCE_ROOT, options));
  t.is((await digest(`oci:${w.path('layout')}`, options)).digest, await ofImage(w, 'v', options));
});
