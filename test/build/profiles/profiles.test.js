import test from 'ava';
import { build, check, checkBoot, digest, dump, pin, Tree, verify } from '../../../dist/index.js';
import { collect } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { manifest, writeIndex } from '../../helpers/oci.js';
import { uki } from '../../helpers/uki.js';
import { vectorImage } from '../../helpers/vectors.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const POLICY = 'etc/selinux/t/contexts/files/file_contexts';

test("upstream's format 2 image is written again", async (t) => {
  const w = workspace(t);
  const image = Buffer.from(vectorImage('format-2'));
  await build(w.write('dump', await collect(dump(w.write('theirs', image)))), w.path('ours'), {
    formatVersion: 2,
  });
  t.true(w.read('ours').equals(image));
});

test('a byte in the padding of a format 2 image is found', async (t) => {
  const w = workspace(t);
  const image = Buffer.from(vectorImage('format-2'));
  image[image.length - 1] = 1;
  t.like(await verify(w.write('padded', image), { strict: true }), {
    ok: false,
    checks: { canonical: 'failed' },
  });
});

test('a symlink that is too long for format 2 is refused', async (t) => {
  await t.throwsAsync(digest(new Tree().addSymlink('s', 'x'.repeat(4095)), { formatVersion: 2 }), {
    message: /\/s: .*format 2/,
  });
});

test('the container profile refuses a root with no /usr', async (t) => {
  await t.throwsAsync(digest(new Tree(), { profile: 'container' }), { message: /\/usr: it is missing/ });
});

test('a profile refuses minVersion, and names the flag to use', async (t) => {
  await t.throwsAsync(digest(new Tree(), { profile: 'bootc', minVersion: 1 }), {
    message: /use --format-version/,
  });
});

/** A `root` that bootc accepts. `karg` gives its kernel argument. */
async function bootableRoot(t) {
  const w = workspace(t);
  w.write('root/etc/selinux/config', 'SELINUXTYPE=t\n');
  w.write(`root/${POLICY}`, `/.* u:object_r:default_t\n${'#'.repeat(70)}\n`);
  await w.sh('mkdir -p root/{usr,sysroot,boot/EFI/Linux}');
  const karg = (flags = '') => w.ok(`cfs digest root --profile bootc --karg${flags}`);
  return { w, karg };
}

test('--karg gives the kernel argument in the form of each profile', async (t) => {
  const { w, karg } = await bootableRoot(t);
  const [plain, marked] = [await karg(), await karg(' --allow-missing-verity')];
  t.regex(plain, /^composefs=[\da-f]{128}$/);
  t.is(marked, plain.replace('=', '=?'));
  t.regex(
    (await digest(w.path('root'), { profile: 'container', karg: true })).karg,
    /^composefs.digest=v1-sha512-12:/,
  );
});

test('a root is held to the UKI in it, as a directory and as a tar', async (t) => {
  const { w, karg } = await bootableRoot(t);
  const marked = await karg(' --allow-missing-verity');
  w.write('root/boot/EFI/Linux/a.efi', uki(`quiet "a composefs=b" ${marked} rw`));
  await w.sh('tar --format=pax -cf root.tar -C root .');
  t.regex(await w.ok('cfs check root --sealed'), /^ok: .* \/boot\/EFI\/Linux\/a.efi boots$/);
  t.regex(await w.sh('cat root.tar | cfs check - --sealed'), /^ok: /);
  w.write('root/usr/new', '');
  t.like(await checkBoot(w.path('root'), { sealed: true }), { ok: false, files: [{ matchesWith: null }] });
});

test('a mismatch with a boot entry names the options that would match', async (t) => {
  const { w, karg } = await bootableRoot(t);
  w.write('old.conf', `title Old\noptions rw\noptions ${await karg(' --format-version 2')}\n`);
  t.like(await w.run('cfs check root --uki old.conf'), { exitCode: 1 });
  t.like((await checkBoot(w.path('root'), { uki: w.path('old.conf') })).files[0], {
    matchesWith: { formatVersion: 2, xattrs: 'capabilities' },
  });
  t.true((await checkBoot(w.path('root'), { uki: w.path('old.conf'), formatVersion: 2 })).ok);
});

test('a boot file that gives no digest names its fault', async (t) => {
  const { w, karg } = await bootableRoot(t);
  const plain = await karg();
  for (const [data, message] of [
    [uki('quiet'), /no composefs=/],
    [uki(`${plain}\0`), /ends in a NUL/],
    [uki(plain).subarray(0, 520), /truncated/],
    ['text', /neither a UKI/],
  ])
    await t.throwsAsync(checkBoot(w.path('root'), { uki: w.write('bad', data) }), { message });
});

/** Pins, under the bootc profile, an image whose policy is a hardlink to a file in /sysroot. */
async function pinnedWithLinkedPolicy(t) {
  const w = workspace(t);
  const directories = [
    'usr',
    'boot',
    'sysroot',
    ...[1, 2, 3, 4, 5].map((end) => POLICY.split('/').slice(0, end).join('/')),
  ];
  const layer = [
    ...directories.map((name) => ({ name, type: '5' })),
    { name: 'sysroot/object', data: `/usr u:object_r:usr_t\n${'#'.repeat(70)}\n` },
    { name: POLICY, type: '1', linkname: 'sysroot/object' },
    { name: 'etc/selinux/config', data: 'SELINUXTYPE=t' },
  ];
  writeIndex(w, { v: await manifest(w, 'linux/amd64', layer) });
  await pin(`oci:${w.path('layout')}`, { profile: 'bootc', pin: w.path('pin.json') });
  return w;
}

needs('python3')('a policy that a layer holds under another name is found', async (t) => {
  const w = await pinnedWithLinkedPolicy(t);
  t.regex(w.text('pin.manifest'), /^\/usr .* security.selinux=u:object_r:usr_t$/m);
});

needs('python3')('a pin keeps its profile', async (t) => {
  const w = await pinnedWithLinkedPolicy(t);
  t.like(JSON.parse(w.text('pin.json')), { formatVersion: 1, options: { profile: 'bootc', hash: 'sha512' } });
  t.true((await check({ pin: w.path('pin.json') })).ok);
  await w.ok('cfs check --pin pin.json --profile bootc --hash sha512');
  await w.fails('cfs check --pin pin.json --profile container', 2, /differs from the options/);
});

needs('python3')('a dump is refused where the profile needs the data of a policy', async (t) => {
  const w = await pinnedWithLinkedPolicy(t);
  await w.fails(
    'cfs digest pin.manifest --profile bootc',
    2,
    /needs the data of \/etc.*a dump does not hold it/,
  );
});

needs('python3')('a linked whiteout is refused even where bootc would drop it, as by cfsctl', async (t) => {
  const w = workspace(t);
  const layer = [
    ...['usr', 'boot', 'sysroot'].map((name) => ({ name, type: '5' })),
    { name: 'boot/a', type: '3' },
    { name: 'boot/b', type: '1', linkname: 'boot/a' },
  ];
  writeIndex(w, { v: await manifest(w, 'linux/amd64', layer) });
  await t.throwsAsync(digest(`oci:${w.path('layout')}`, { profile: 'bootc' }), {
    message: /\/boot\/b: .*whiteout that has several names/,
  });
});

const withPolicy = (text, name = 'f') => {
  const tree = new Tree();
  for (const path of [
    'usr',
    'boot',
    'sysroot',
    ...[1, 2, 3, 4, 5].map((end) => POLICY.split('/').slice(0, end).join('/')),
  ])
    tree.addDirectory(path);
  return digest(tree.addFile('etc/selinux/config', 'SELINUXTYPE=t').addFile(POLICY, text).addFile(name, ''), {
    profile: 'bootc',
  });
};

test('a pattern cannot hang a build', async (t) => {
  await t.notThrowsAsync(withPolicy('/(a+)+b c\n/(a|aa)*(a{1,50}){1,50}b c', 'a'.repeat(200)));
  await t.throwsAsync(withPolicy('\n/(?=a)(a+)+b c', 'a'.repeat(200)), {
    message: /line 2: .*more steps than the limit/,
  });
});

test('a pattern that is malformed, or of another dialect, is refused', async (t) => {
  for (const pattern of String.raw`/\<a /\pL /(?x)a /a{,2} /\Qa\E /(a /a) /[a /[z-a] /\1 /(?#c) * /a\h`.split(
    ' ',
  ))
    await t.throwsAsync(
      withPolicy(`${pattern} c`),
      { code: 'INVALID_CONFIG', message: /file_contexts, line 1: the pattern/ },
      pattern,
    );
});

needs('matchpathcon')('--file-contexts labels as matchpathcon does', async (t) => {
  const w = workspace(t);
  const rules = String.raw`/usr/a|/.*|/usr(/.*)?|/usr/[ab]+ -d|/usr/a\.c --|/etc/a~/usr/b.*|/(usr~etc)/b(/.*)? -l|/usr/(?!a).*/f|/var/.*x|/etc/a++a|/etc/[[:upper:]]|/opt(/.*)?`;
  const lines = rules
    .split('|')
    .map(
      (rule, index) => `${rule.replaceAll('~', '|')} ${index === 11 ? '<<none>>' : `u:object_r:t${index}`}`,
    );
  w.write('contexts', `${lines.slice(0, 9).join('\n')}\n# A comment\n`);
  w.write('contexts.local', `${lines.slice(9).join('\n')}\n`);
  w.write('contexts.subs', '/srv /lib\n');
  w.write('contexts.subs_dist', '/lib /usr\n/var/b /\n');
  await w.sh(
    'for top in usr etc var srv lib opt; do mkdir -p root/$top/{a,ab,b}/usr; touch root/$top/{a.c,B,aa,bx,b/f,b/usr/a}; ln -s a root/$top/b/link; done',
  );
  const expected = await w.sh(`cd root; find . -printf '%y /%P\n' | while read type path; do
    case $type in d) kind=dir;; l) kind=lnk_file;; *) kind=file;; esac; matchpathcon -N -f ../contexts -m $kind $path; done | sort`);
  await pin(w.path('root'), { fileContexts: w.path('contexts'), pin: w.path('pin.json') });
  const labels = w
    .text('pin.manifest')
    .trimEnd()
    .split('\n')
    .map((line) => `${line.split(' ')[0]}\t${/selinux=(.*)\\x00$/.exec(line)?.[1] ?? '<<none>>'}`);
  t.deepEqual(labels.sort(), expected.split('\n'));
  t.is(JSON.parse(w.text('pin.json')).options.fileContexts, 'contexts');
  await w.ok('cfs build root image --pin pin.json --file-contexts ./contexts');
});

test('file contexts with no rule are refused', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir root');
  w.write('bad', '# A comment\r/.* u:object_r:t\r');
  t.regex((await w.run('cfs digest root --file-contexts bad')).stderr, /bad has no rule/);
});

needs('matchpathcon')('a comment after a rule is refused, as by matchpathcon', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir root');
  w.write('bad', '/a u:object_r:t # A comment\n');
  t.true((await w.run('matchpathcon -N -f bad /a')).failed);
  await w.fails('cfs digest root --file-contexts bad', 2, /bad, line 1/);
});

test('under a profile, a dump may spell a time before 1970 as composefs-rs does', async (t) => {
  const w = workspace(t);
  const of = (time, options) =>
    digest(w.write('dump', `/ 0 40755 2 0 0 0 5.0 - - -\n/f 0 10644 1 0 0 0 ${time}.0 - - -\n`), options);
  const options = { profile: 'composefs-rs', hash: 'sha256' };
  t.is(
    (await of(2n ** 64n - 3n, options)).digest,
    '7741dc1b6791c8ab42467befe51893fb323a3599b7d9b2daf8558fe6cdc69d81',
  );
  await t.throwsAsync(of(2n ** 64n, options), { message: /out of range/ });
  await t.throwsAsync(of(2n ** 64n - 3n), { message: /out of range/ });
});

test('a stored pin with a profile still checks', async (t) => {
  t.like(await check({ pin: `${PROJECT}/fixtures/formats/pin-2-profile.json` }), { ok: true });
});
