// A file of another format is named, with a command that makes a source of it, and is never read as a tar.
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { digest } from '../../../dist/index.js';
import { imageOf, layerBlob, tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const SQUASHFS = 'mksquashfs tree fs -quiet -no-progress';
const disk = (label) =>
  `${SQUASHFS}; truncate -s 4M made; printf 'label: ${label}\\n2048,8\\n4096,2048\\n' | sfdisk -q made
  dd if=fs of=made seek=4096 conv=notrunc`;
const cpio = (format) => `(cd tree; find . | cpio -o -H ${format}) >made`;

/** What makes the file `made` of `tree`, what `cfs` calls it, and what the test needs. */
const FORMATS = {
  squashfs: [`${SQUASHFS}; mv fs made`, /a squashfs/, 'mksquashfs'],
  'compressed ISO': [
    'genisoimage -quiet -R tree | gzip >made',
    /an ISO 9660 image, compressed with gzip/,
    'genisoimage',
    'bsdtar',
  ],
  ext4: ['mkfs.ext4 -q -d tree made 4M', /ext4 filesystem/, 'mkfs.ext4'],
  btrfs: ['truncate -s 16M made; mkfs.btrfs -q --mixed -r tree made', /a btrfs/, 'mkfs.btrfs', 'btrfs'],
  XFS: [
    String.raw`printf 'x\n0 0\nd--755 0 0\nf ---644 0 0 tree/f\n$\n' >list; truncate -s 300M made; mkfs.xfs -q -p list made`,
    /an XFS/,
    'mkfs.xfs',
    'xfs',
  ],
  EROFS: ['mkfs.erofs made tree', /a plain EROFS/, 'mkfs.erofs', 'erofs'],
  cramfs: ['mkfs.cramfs tree made', /a cramfs/, 'mkfs.cramfs'],
  MBR: [disk('dos'), /a raw disk image.*largest partition/, 'mksquashfs', 'sfdisk'],
  ...Object.fromEntries(
    ['qcow2', 'vmdk', 'vhdx', 'vdi', 'vpc'].map((format) => [
      `${format} of GPT`,
      [
        `${disk('gpt')}; mv made raw; qemu-img convert -O ${format} raw made`,
        RegExp(`-f ${format} `),
        'mksquashfs',
        'sfdisk',
        'qemu-img',
      ],
    ]),
  ),
  deb: [
    String.raw`mkdir -m 755 tree/DEBIAN; printf 'Package: p\nVersion: 1\nArchitecture: all\nMaintainer: n\nDescription: p\n' >tree/DEBIAN/control; dpkg-deb -b tree made`,
    /a Debian package/,
    'dpkg-deb',
  ],
  rpm: [
    String.raw`printf '%s\n' 'Name: p' 'Version: 1' 'Release: 1' 'Summary: p' 'License: MIT' %description %install "cp $PWD/tree/f %{buildroot}" %files /f >p.spec
    HOME=$PWD rpmbuild --quiet -bb p.spec; mv rpmbuild/RPMS/*/*.rpm made`,
    /an RPM package/,
    'rpmbuild',
  ],
  zip: ['bsdtar --format zip -cf made -C tree f', /a zip archive/, 'bsdtar'],
  odc: [cpio('odc'), /the old format odc/, 'cpio', 'bsdtar'],
  'binary cpio': [cpio('bin'), /the old binary format/, 'cpio', 'bsdtar'],
};

for (const [title, [make, noun, ...tools]] of Object.entries(FORMATS)) {
  needs('a mount namespace', ...tools)(`${title} is named, and its advice leads to its files`, async (t) => {
    const w = workspace(t);
    const name = "@it's $(a) file";
    await w.sh(`mkdir tree; seq 999 >tree/f; ${make}; mv made "$NAME"; cp "$NAME" copy`, {
      env: { NAME: name },
    });

    await w.fails(['cfs', 'digest', name], 2, noun);
    // A disk takes several steps, so the advice is followed until there is a source.
    await w.unshared(
      String.raw`source=$NAME
      for step in 1 2 3; do
        said=$(cfs dump "$source" 2>&1 >dump) && break
        [[ $said =~ the\ source\ ([^,]+),\ run[^:]*:\ (.*) ]]
        source=${'$'}{BASH_REMATCH[1]}; sh -ec "${'$'}{BASH_REMATCH[2]}"
      done
      cfs build "$source" image --store store --verity off; cfs cat image /f --store store | cmp - tree/f; cmp "$NAME" copy`,
      { env: { NAME: name } },
    );
  });
}

for (const [title, make, ...tools] of [
  ['cramfs', 'mkfs.cramfs tree made', 'mkfs.cramfs', 'root'],
  ['zip', `python3 -m zipfile -c made tree`, 'python3', 'bsdtar'],
])
  needs(...tools)(
    `the advice for ${title} gives one digest at any time, in any zone and locale`,
    async (t) => {
      const w = workspace(t);
      const output = await w.sh(String.raw`mkdir -p tree/d; echo a >tree/d/é; ln -s é tree/d/link; ${make} >&2
      for zone in UTC0 JST-9; do
        [[ $(cfs dump made 2>&1) =~ the\ source\ ([^,]+),\ run[^:]*:\ (.*) ]]
        TZ=$zone sh -ec "${'$'}{BASH_REMATCH[2]}"; cfs dump ${'$'}{BASH_REMATCH[1]} | sha256sum
      done`);
      const [first, second] = output.split('\n');
      t.is(first, second);
    },
  );

const ISO = Buffer.concat([Buffer.alloc(32768), Buffer.from('\x01CD001\x01')], 40960);

test('the advice names a new file, and needs a file to work on', async (t) => {
  const w = workspace(t);
  w.write('a.iso', ISO);
  w.write('a.iso.tar', 'precious');
  await w.fails('cfs digest a.iso', 2, /-cf a\.iso\.2\.tar @a\.iso$/);
  await w.fails('cfs digest oci-archive:a.iso', 2, /an ISO 9660 image/);
  await w.fails('cfs digest -', 2, /an ISO 9660 image.*save it as a file/, { input: ISO });
});

test('zeros with other data after them are no empty tar, as a file or as a layer', async (t) => {
  const w = workspace(t);
  const late = (zeros) => Buffer.concat([Buffer.alloc(zeros), Buffer.from('data')]);
  const afterGzip = (rest) => Buffer.concat([gzipSync(Buffer.alloc(10240)), Buffer.alloc(3), rest]);
  for (const [data, message] of [
    ...[4096, 3 << 20]
      .flatMap((zeros) => [late(zeros), gzipSync(late(zeros))])
      .map((one) => [one, /other data follows the zeros/]),
    [afterGzip(gzipSync('data')), /other data follows the zeros/],
    [afterGzip(ISO), /other data follows the gzip data/],
    [gzipSync(ISO), /an ISO 9660 image/],
  ]) {
    await t.throwsAsync(digest(data), { message });
    await t.throwsAsync(digest(imageOf(w, layerBlob(w, data))), { message });
  }
  await t.throwsAsync(digest(imageOf(w, layerBlob(w, late(1024)))), {
    message: /layer 1.*follows the zeros/,
  });
});

test('a block whose signed bytes add up to an empty checksum is no header', async (t) => {
  const data = Buffer.alloc(10240).fill(0x80, 0, 2);
  await t.throwsAsync(digest(data), { message: /not an image, a tar archive or a valid dump/ });
});

test('empty tars, padding, and data after a whole tar keep the digest', async (t) => {
  const w = workspace(t);
  const digestOf = async (source, options) => (await digest(source, options)).digest;
  const empty = await digestOf(Buffer.from('/ 0 40755 2 0 0 0 0.0 - - -\n'));
  for (const data of [512, 1024, 10240, 3 << 20].map((size) => Buffer.alloc(size)))
    for (const source of [data, gzipSync(data)]) t.is(await digestOf(source), empty);
  t.is(await digestOf(imageOf(w, layerBlob(w, Buffer.alloc(0)))), empty);

  const tar = tarOf([{ name: 'a' }, { name: 'b' }]);
  const warnings = [];
  for (const start of [tar, gzipSync(tar)])
    for (const rest of [Buffer.alloc(5000), ISO])
      t.is(
        await digestOf(Buffer.concat([start, rest]), { onWarning: (text) => warnings.push(text) }),
        await digestOf(tar),
      );
  t.is(warnings.length, 2);

  const cutPart = Buffer.concat([gzipSync(tar), Buffer.alloc(512), gzipSync(ISO).subarray(0, 40)]);
  t.is(await digestOf(cutPart), await digestOf(tar));

  // A layer needs no end marker, so what follows its first member may be more of it.
  const halves = (second) =>
    layerBlob(w, Buffer.concat([gzipSync(tar.subarray(0, 512)), Buffer.alloc(4), second]));
  t.is(await digestOf(imageOf(w, halves(gzipSync(tar.subarray(512))))), await digestOf(tar));
  for (const second of [tar.subarray(512), gzipSync(tar.subarray(512)).subarray(0, 10)])
    await t.throwsAsync(digest(imageOf(w, halves(second))), { message: /other data follows the gzip data/ });
});
