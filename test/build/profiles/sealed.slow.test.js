// `check --sealed` by the rules of bootc, and `check --uki` of an image file.
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { checkBoot } from '../../../dist/index.js';
import { peFile, uki, UKI_PARTS } from '../../helpers/uki.js';
import { workspace } from '../../helpers/workspace.js';

const MAIN = 'boot/EFI/Linux/os.efi';
const PLAIN = uki('quiet');

/** Seals a root with those files. `main` makes its UKI from the kernel argument. Gives the check of it as a tar too. */
async function sealed(t, files, main = uki, flags = '') {
  const w = workspace(t);
  await w.sh('mkdir -p os/{usr,sysroot,boot}');
  for (const [path, data] of Object.entries(files)) w.write(`os/${path}`, data);
  w.write(`os/${MAIN}`, main(await w.ok(`cfs digest os --profile bootc --use-epoch --karg${flags}`)));
  await w.ok('tar -cf os.tar -C os .');
  const check = async (source, options) => {
    const warnings = [];
    const onWarning = (text) => warnings.push(text);
    const result = await checkBoot(w.path(source), { sealed: true, useEpoch: true, onWarning, ...options });
    return { ...result, warnings };
  };
  const result = await check('os');
  t.deepEqual(await check('os.tar'), { ...result, sourceKind: 'tar' });
  return { w, check, result };
}

test('addons, and programs in other places, are no UKIs', async (t) => {
  const paths = [
    'boot/EFI/Linux/a.addon.efi',
    `${MAIN}.extra.d/b.addon.efi`,
    'boot/EFI/Linux/upper.EFI',
    'boot/EFI/BOOT/boot.efi',
    'boot/loader/addons/c.addon.efi',
    'usr/lib/modules/6/d.addon.efi',
    'usr/lib/modules/e.efi',
    'usr/lib/systemd/boot/efi/systemd-bootx64.efi',
  ];
  const { result } = await sealed(t, Object.fromEntries(paths.map((path) => [path, PLAIN])));
  t.like(result, { ok: true, problems: [], warnings: [], files: [{ file: `/${MAIN}` }] });
  t.is(result.files.length, 1);
});

for (const [path, data, fault] of [
  ['usr/lib/modules/6/vmlinuz-virt.efi', PLAIN, /takes it for a UKI/],
  ['usr/lib/modules/6/a/b/firmware.efi', 'x', /takes it for a UKI/],
  [`${MAIN}.extra.d/debug.efi`, PLAIN, /no composefs=/],
  ['boot/EFI/Linux/old/text.efi', `options composefs=${'0'.repeat(128)}\n`, /not a PE file/],
  ['boot/loader/entries/old.conf', 'title Old\n', /unsealed/],
])
  test(`/${path} fails a tree whose own UKI is right`, async (t) => {
    const { w, check, result } = await sealed(t, { [path]: data });
    t.like(result, { ok: false, files: [{ digest: result.files[0].expected }] });
    t.is(result.problems.length, 1);
    t.true(result.problems[0].startsWith(`/${path}: `));
    t.regex(result.problems[0], fault);
    const { exitCode, stdout } = await w.run('cfs check os --sealed --use-epoch');
    t.is(exitCode, 1);
    t.notRegex(stdout, /^ok/m);
    t.deepEqual((await check('os.tar', { excludePaths: [path] })).problems, []);
  });

const withParts = (parts) => (karg) => peFile([...parts, ['.cmdline', karg]]);
const without = (name) => UKI_PARTS.filter((part) => part[0] !== name);

for (const [title, main, fault] of [
  ...UKI_PARTS.map(([name]) => [`no ${name}`, withParts(without(name)), RegExp(`no ${name} section`)]),
  [
    'no name',
    withParts([...without('.osrel'), ['.osrel', '#ID=a\nNAME="open\nVERSION=1']]),
    /no PRETTY_NAME/,
  ],
])
  test(`a UKI with ${title} fails`, async (t) => {
    const { result } = await sealed(t, {}, main);
    t.false(result.ok);
    t.regex(result.problems.join(), fault);
  });

test('a SHA-256 digest fails, unless that hash is asked for', async (t) => {
  const { check, result } = await sealed(t, {}, uki, ' --hash sha256');
  t.regex(result.problems.join(), /bootc takes only sha512/);
  t.true((await check('os', { hash: 'sha256' })).ok);
});

test('the first command line counts, even if every profile replaces it', async (t) => {
  const stale = ['.cmdline', `composefs=${'ab'.repeat(64)}`];
  const { result } = await sealed(t, {}, withParts([...UKI_PARTS, stale, ['.profile', 'ID=main']]));
  t.deepEqual(
    [result.ok, ...result.files.map(({ digest, expected }) => digest === expected)],
    [false, false, true],
  );
});

test('the format that an argument names does not change the one that bootc makes', async (t) => {
  const asVersion2 = (karg) => uki(karg.replace('=', '.digest=v2-sha512-12:'));
  const { result } = await sealed(t, {}, asVersion2, ' --format-version 2');
  t.like(result, { ok: false, files: [{ matchesWith: { formatVersion: 2 } }] });
  t.regex(result.warnings.join(), /only if it finds composefs=/);
});

test('what may not boot sealed is a warning', async (t) => {
  const { result } = await sealed(t, { 'boot/loader/addons/a.efi': PLAIN }, uki, ' --allow-missing-verity');
  t.true(result.ok);
  t.regex(result.warnings.join(), /addons\/a.efi: composefs-rs 0.9 takes it for a UKI.*fs-verity optional/);
});

test('a symlink in place of a UKI is refused in a directory too', async (t) => {
  const { w, check } = await sealed(t, {});
  await w.sh('ln -s os.efi os/boot/EFI/Linux/link.efi');
  await t.throwsAsync(check('os'), { message: /link.efi: it is a symlink/ });
});

/** `image`, built with those flags from a root with a policy, and a boot entry for what `entryFlags` give. */
async function imageAndEntry(t, flags, entryFlags = flags) {
  const w = workspace(t);
  w.write('os/etc/selinux/config', 'SELINUXTYPE=t\n');
  w.write('os/etc/selinux/t/contexts/files/file_contexts', `/.* u:object_r:t\n${'#'.repeat(70)}\n`);
  await w.sh(`mkdir os/{usr,sysroot,boot}; echo kernel >os/boot/vmlinuz
    cfs build os image ${flags}; echo "options $(cfs digest os --karg ${entryFlags})" >entry`);
  return w;
}

for (const flags of [
  '--profile bootc',
  '--profile bootc --format-version 2',
  '--profile container',
  '--format-version 1',
])
  test(`an image built with ${flags} passes with its own digest, whatever the flags`, async (t) => {
    const w = await imageAndEntry(t, flags);
    t.like(await w.run('cfs check image --uki entry --profile bootc'), { exitCode: 0, stderr: '' });
    await w.fails(
      'cfs check image --uki entry --use-epoch',
      0,
      /as it is, so this has no effect: --use-epoch/,
    );
  });

test('an image fails if only its reshaped tree has the digest, and the advice cures it', async (t) => {
  const w = await imageAndEntry(t, '', '');
  await w.sh(`rm -r os/etc; cfs build os image
    echo "options $(cfs digest os --karg --profile bootc --hash sha256)" >entry`);
  const { exitCode, stdout } = await w.run('cfs check image --uki entry');
  t.is(exitCode, 1);
  await w.sh(`cfs build os image ${/Build it with (.*)\.$/.exec(stdout)[1]}; cfs check image --uki entry`);
});

test('an image that no profile can reshape is a mismatch, and no error', async (t) => {
  const w = await imageAndEntry(t, '--hash sha512', '--profile bootc');
  t.like(await w.json('cfs check image --uki entry'), { exitCode: 1, files: [{ matchesWith: null }] });
});

test('an image with the right digest fails if it is compressed', async (t) => {
  const w = await imageAndEntry(t, '--profile bootc');
  w.write('image.gz', gzipSync(w.read('image')));
  const { exitCode, problems } = await w.json('cfs check image.gz --uki entry');
  t.deepEqual(
    [exitCode, problems],
    [1, ['image.gz: it is compressed, and only the plain image can be mounted']],
  );
});

test('a file with no digest fails an image, unless fs-verity is optional', async (t) => {
  const w = workspace(t);
  w.write('dump', '/ 0 40755 2 0 0 0 0.0 - - -\n/f 99 100644 1 0 0 0 0.0 ab/cd - -\n');
  const digest = await w.ok('cfs build dump image');
  const problemsWith = async (mark) =>
    (await checkBoot(w.path('image'), { uki: w.write('entry', `options composefs=${mark}${digest}`) }))
      .problems;
  t.regex((await problemsWith('')).join(), /^\/f: the image has no digest for it/);
  t.deepEqual(await problemsWith('?'), []);
});

test('from 0.9.3 on, a UKI may not stand beside an Android boot image', async (t) => {
  const { w, check } = await sealed(t, {});
  w.write('os/boot/aboot-6.img', '');
  await t.throwsAsync(check('os', { composefsRs: '0.9.4' }), { message: /the only way to boot/ });
});
