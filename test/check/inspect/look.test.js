import test from 'ava';
import { noise, objectOf, verity } from '../../helpers/data.js';
import { imageOf } from '../../helpers/images.js';
import { EXPECTED, ROOT_LINE, vector, vectorImage } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

const DATA = noise(3 << 20);
const external = (path, payload, digest = verity(DATA)) =>
  `${path} ${DATA.length} 100644 1 0 0 0 0.0 ${payload} - ${digest}\n`;
const link = (path, target) => `${path} 1 120777 1 0 0 0 0.0 ${target} - -\n`;

function sample(t, more = '') {
  const w = workspace(t);
  const tree = `${ROOT_LINE}/d 0 41777 2 0 0 0 0.0 - - -\n${external('/d/big', objectOf(DATA))}/d/s\\x1b\\xff 2 104750 1 7 1000 0 86400.5 - hi -\n${link('/l', '../d/../d')}${link('/loop', '/loop')}`;
  w.write('image', imageOf(tree + more));
  w.write(`store/${objectOf(DATA)}`, DATA);
  return w;
}

test('ls lists a directory, a file or all, with names escaped', async (t) => {
  const w = sample(t);
  t.is(await w.ok('cfs ls image'), '/d\n/l\n/loop');
  t.is(await w.ok('cfs ls -R image'), '/d\n/d/big\n/d/s\\x1b\\xff\n/l\n/loop');
  t.is(await w.ok('cfs ls image l/'), '/d/big\n/d/s\\x1b\\xff');
  t.is(await w.ok('cfs ls -l image /l'), 'lrwxrwxrwx  1  0  0  9  1970-01-01T00:00:00Z  /l -> ../d/../d');
  t.is(
    await w.ok('cfs ls -lR image d/s\\x1b\\xff'),
    '-rwsr-x---  1  7  1000  2  1970-01-02T00:00:00Z  /d/s\\x1b\\xff',
  );
  t.like(await w.json('cfs ls image d'), [
    { path: '/d/big', type: 'file', digest: verity(DATA) },
    { mode: 0o4750, mtime: '86400.000000005' },
  ]);
  await w.fails('cfs ls image /00', 2, /image: \/00: no such path/);
  await w.fails('cfs ls image /d/big/x', 2, /\/d\/big is not a directory/);
});

test('an image file is shown whatever its name, and whatever SOURCE_DATE_EPOCH holds', async (t) => {
  const w = sample(t);
  w.write('oci:image', w.read('image'));
  const env = { SOURCE_DATE_EPOCH: 'soon' };
  t.is(await w.ok('cfs ls oci:image', { env }), '/d\n/l\n/loop');
  await w.fails('cfs ls store', 2, /SOURCE_DATE_EPOCH must be a whole number/, { env });
});

test('cat gives checked data, through symlinks and several stores', async (t) => {
  const w = sample(t);
  t.true(
    Buffer.from(
      await w.ok('cfs cat image /l/big --store . --store store', {
        encoding: 'buffer',
        stripFinalNewline: false,
      }),
    ).equals(DATA),
  );
  t.is(await w.ok('cfs cat image d/s\\x1b\\xff'), 'hi');
  await w.fails('cfs cat image /d/big', 2, /name it with --store/);
  await w.fails('cfs cat image /d', 2, /is a directory/);
  await w.fails('cfs cat image /loop', 2, /too many levels/);

  w.write(`store/${objectOf(DATA)}`, Buffer.from(DATA).fill(0, DATA.length - 5));
  t.is(
    (
      await w.fails(
        'cfs cat image /d/big --store store',
        1,
        /\/d\/big: its object .* does not have the digest/,
      )
    ).stdout,
    '',
  );
});

test('cat reads nothing outside the store, whatever a payload says', async (t) => {
  const payloads = ['../secret', 'ab/../../secret', 'way/secret', 'link', '/secret', 'fifo'];
  const w = sample(t, payloads.map((payload, index) => external(`/p${index}`, payload)).join(''));
  w.write('secret', DATA);
  await w.sh('ln -s .. store/way; ln -s ../secret store/link; mkfifo store/fifo; mkdir -p store/ab');
  for (const index of payloads.keys()) {
    t.is(
      (
        await w.fails(
          `cfs cat image /p${index} --store store`,
          1,
          /leaves the store|not a regular file inside|missing from the store/,
        )
      ).stdout,
      '',
    );
  }
});

test('inspect counts what the dump says', async (t) => {
  const w = sample(
    t,
    `${external('/copy', objectOf(DATA))}/hard 0 @100644 1 0 0 0 0.0 /copy - -\n/gone 0 20000 1 0 0 0 0.0 - - -\n`,
  );
  t.like(await w.json('cfs inspect image'), {
    formatVersion: 1,
    digest: verity(w.read('image')),
    objectHashes: ['sha256'],
    entries: 9,
    hardlinks: 1,
    whiteouts: 1,
    types: { file: 3, directory: 2, symlink: 2, 'character-device': 1, fifo: 0 },
    inlineBytes: 2,
    externalBytes: 2 * DATA.length,
    objects: 1,
    savedBytes: DATA.length,
    largestDirectories: [
      { path: '/', entries: 6 },
      { path: '/d', entries: 2, bytes: DATA.length + 2 },
    ],
  });
  t.regex(
    await w.ok('cfs inspect image --layout'),
    /saved by sharing +3.0 MiB[^]*\n +1024 +128 +superblock +rootNid=36 [^]*\n +1152 +32 +inode +\/ nid=36 /,
  );
});

test('the digest of an image is that of its file, and format 2 reads as any other', async (t) => {
  const w = workspace(t);
  w.write('image', vectorImage('format-2'));
  for (const hash of ['sha256', 'sha512'])
    t.is(await w.ok(`cfs digest image --hash ${hash}`), verity(w.read('image'), hash));
  t.is(await w.ok('cfs dump image'), vector('listings/format-2.dump.gz').toString().trimEnd());
  t.is(await w.ok('cfs digest image --karg'), `composefs=${verity(w.read('image'))}`);
  await w.sh('cfs pin image; cfs check; cfs verify image --pin composefs.lock.json --strict');
});

test('--karg gives the kernel argument of the format 1 image, and verify takes it', async (t) => {
  const w = workspace(t);
  w.write('dump', vector('dumps/every-type.dump'));
  t.is(
    await w.ok('cfs digest dump --karg'),
    `composefs.digest=v1-sha256-12:${EXPECTED.dumps['every-type']['--min-version=1']}`,
  );
  await w.ok('cfs build dump image --min-version 1');
  const argument = await w.ok('cfs digest dump --karg --hash sha512');
  t.is(argument, `composefs.digest=v1-sha512-12:${verity(w.read('image'), 'sha512')}`);
  await w.ok(`cfs verify image --digest ${argument}`);
});
