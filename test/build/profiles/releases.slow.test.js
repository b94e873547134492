// `--composefs-rs`: where the releases of composefs-rs differ. The digests and refusals are those of each cfsctl.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { check, digest } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { manifest, writeIndex } from '../../helpers/oci.js';
import { writeImages } from '../../helpers/random-root.js';
import { uki } from '../../helpers/uki.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const OLD =
  'c132d72d89957e8ac48abe07bf70328712d218e8809e2621cfa54e103547bf7e7db1b34ed058e497b6780137fb218e44df633b29f45720208b32a18fe6b4eda0';
const NEW =
  'b9dbab447d7527c1f933270f25b910252566a460cfc74fc7cdd5ed0aee299fea5fa2baed2bbd9302eb55b9020bff247873bed13eac3fa12cf4ada04e686d21d6';
const FORMAT_2 =
  '86980edb78d66d8e3eacefa796e11102cfa5f75d716d5e11bfbd6d5fb1ee8597ba313fd71833280a8c7f81b3df07d3147ef6b1a9be87e7db9de97eee3dfb4fed';

/** `os`, in which /boot, /sysroot and /usr have three different fractions of a second. */
async function rootWithFractions(t, commandLine = '') {
  const w = workspace(t);
  w.write('os/boot/EFI/Linux/os.efi', uki(commandLine));
  await w.sh(`mkdir os/{usr,sysroot}; echo data >os/usr/f; chmod -R u=rwX,go=rX os; chmod -R g-s os
    find os -exec touch -d @1700000000 {} +; touch -d @1700000000.25 os/usr; touch -d @1700000099.5 os/boot`);
  return w;
}

async function digestAndWarnings(source, options) {
  const warnings = [];
  const onWarning = (text) => warnings.push(text);
  const result = await digest(source, { profile: 'bootc', allRoot: true, onWarning, ...options });
  return [result.digest, warnings.join()];
}

test('each release gives its own digest, and only the default warns', async (t) => {
  const os = (await rootWithFractions(t)).path('os');
  for (const [composefsRs, expected] of [
    ['0.9.0', OLD],
    ['0.9.2', OLD],
    ['0.9.3', NEW],
    ['0.9.4', NEW],
  ])
    t.deepEqual(await digestAndWarnings(os, { composefsRs }), [expected, '']);
  const [byDefault, warning] = await digestAndWarnings(os);
  t.is(byDefault, OLD);
  t.regex(warning, /0.9.3 and later give another digest.*--composefs-rs=0.9.4/);
});

test('there is no warning where the releases agree', async (t) => {
  const w = await rootWithFractions(t);
  t.deepEqual(await digestAndWarnings(w.path('os'), { formatVersion: 2 }), [FORMAT_2, '']);
  t.is((await digestAndWarnings(w.path('os'), { useEpoch: true }))[1], '');
  await w.sh('touch -d @5.25 os/boot os/sysroot');
  t.deepEqual(await digestAndWarnings(w.path('os')), [NEW, '']);
});

for (const [sealedWith, flags, cure] of [
  [NEW, '', '--composefs-rs=0.9.3'],
  [OLD, ' --composefs-rs 0.9.4', '--composefs-rs=0.9.0'],
])
  test(`a failed check names ${cure}, with which it passes`, async (t) => {
    const w = await rootWithFractions(t, `composefs=${sealedWith}`);
    const { exitCode, stdout } = await w.run(`cfs check os --sealed --all-root${flags}`);
    t.is(exitCode, 1);
    t.true(stdout.endsWith(`It is the digest with --format-version=1 ${cure}.`), stdout);
    await w.ok(`cfs check os --sealed --all-root ${cure}`);
  });

test('a pin records the release, and one without it follows the default', async (t) => {
  const w = await rootWithFractions(t);
  await w.sh(`cfs pin os --profile bootc --all-root --pin old.json
    cfs pin os --profile bootc --all-root --pin new.json --composefs-rs 0.9.4`);
  t.like(JSON.parse(w.text('old.json')), { pinVersion: 2, digest: OLD });
  t.like(JSON.parse(w.text('new.json')), { pinVersion: 4, digest: NEW, options: { composefsRs: '0.9.4' } });
  await w.ok('cfs check --pin old.json --composefs-rs 0.9.0');
  await w.fails('cfs check --pin old.json --composefs-rs 0.9.4', 2, /differs from the options/);
  await w.sh('touch os/boot; cfs check --pin new.json');
  await w.fails('cfs check --pin old.json', 1, /--composefs-rs=0.9.4/);
});

test('a stored pin of format 4 still checks', async (t) => {
  const pin = `${PROJECT}/fixtures/formats/pin-4.json`;
  t.like(JSON.parse(readFileSync(pin)), { pinVersion: 4, digest: NEW });
  t.like(await check({ pin }), { ok: true });
});

test('an unknown release is refused, and so is one with no profile of composefs-rs', async (t) => {
  const w = await rootWithFractions(t);
  await w.fails('cfs digest os --profile bootc --composefs-rs 1.0.0', 2, /0.9.3, 0.9.4/);
  await w.fails('cfs digest os --composefs-rs 0.9.4', 2, /needs --profile/);
});

function androidImage(version) {
  const data = Buffer.alloc(4096);
  data.write('ANDROID!');
  data.writeUInt32LE(0x1000, 36);
  data.writeUInt32LE(version, 40);
  data.writeUInt32LE(1660, 1644);
  return data.toString('latin1');
}

const PAYLOAD = { name: 'boot/aboot-6.img', data: androidImage(2) };
const VBMETA = { name: 'boot/vbmeta-6.img' };
const directory = (name) => ({ name, type: '5' });

needs('python3')('from 0.9.3 on, an Android boot image must be sound and alone', async (t) => {
  const w = workspace(t);
  const source = `oci:${w.path('layout')}`;
  const kernel = [
    ...['usr/lib', 'usr/lib/modules', 'usr/lib/modules/6'].map(directory),
    { name: 'usr/lib/modules/6/vmlinuz' },
  ];
  for (const [entries, refusal] of [
    [[PAYLOAD, VBMETA]],
    [[VBMETA], /vbmeta-6.img: no aboot image/],
    [[PAYLOAD, ...kernel], /only way to boot, and there is \/usr\/lib\/modules\/6\/vmlinuz/],
    [[PAYLOAD, { ...PAYLOAD, name: 'boot/aboot-7.img' }], /only way to boot/],
    [[{ ...PAYLOAD, data: androidImage(3) }], /no Android boot image of version 2/],
  ]) {
    writeIndex(w, {
      v: await manifest(w, 'linux/amd64', [...['usr', 'boot', 'sysroot'].map(directory), ...entries]),
    });
    const [old, warning] = await digestAndWarnings(source);
    const newest = digestAndWarnings(source, { composefsRs: '0.9.4' });
    if (refusal) await t.throwsAsync(newest, { code: 'INVALID_TREE', message: refusal });
    else t.deepEqual([await newest, warning], [[old, ''], '']);
    if (entries.includes(VBMETA) && refusal) t.regex(warning, /0.9.3 and later refuse it.*--composefs-rs/);
  }
});

needs('skopeo', 'python3')(
  'zstd:chunked layers give a warning with 0.9.0, which cannot pull them',
  async (t) => {
    const w = workspace(t);
    await writeImages(w, [['v', [['usr', 'boot', 'sysroot'].map(directory)]]]);
    await w.ok(
      'skopeo --insecure-policy copy -q --dest-compress-format zstd:chunked oci:layout:v oci:chunked:v',
    );
    const [plain] = await digestAndWarnings(`oci:${w.path('layout')}`);
    const [chunked, warning] = await digestAndWarnings(`oci:${w.path('chunked')}`);
    t.is(chunked, plain);
    t.regex(warning, /0.9.0 cannot pull .* --composefs-rs/);
    t.deepEqual(await digestAndWarnings(`oci:${w.path('chunked')}`, { composefsRs: '0.9.1' }), [plain, '']);
  },
);
