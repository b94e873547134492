// Compares us with the C tools in REFERENCE_BIN.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { dumpChunks, listingChunks } from '../../../dist/formats/dump/printer.js';
import { openImage } from '../../../dist/formats/erofs/read/image.js';
import { checkedObjects, noise } from '../../helpers/data.js';
import { imageOf } from '../../helpers/images.js';
import { randomDump } from '../../helpers/random-dump.js';
import { seeded } from '../../helpers/random.js';
import { optionsOf } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';
import { readAsListed } from '../../helpers/at-once.js';
import { needs } from '../../helpers/needs.js';

const { REFERENCE_BIN } = process.env;
const compared = needs('REFERENCE_BIN');

function reference(program, ...args) {
  const { status, stdout, stderr } = spawnSync(join(REFERENCE_BIN, program), args.filter(Boolean), {
    maxBuffer: 1 << 28,
  });
  if (status !== 0) throw new Error(`${program} ${args.join(' ')}: ${stderr}`);
  return stdout;
}

const lines = (chunks) =>
  Buffer.concat([...chunks])
    .toString('latin1')
    .split('\n');

/** The C reader runs past a payload that ends on a 4-byte boundary. */
const overruns = (payload) => payload.replace(/\\x..|\\./g, '_').length % 4 === 3;
const withoutOverrun = {
  dump: (ours, theirs) =>
    /^(\S+ ){2}10\d{4} /.test(ours) && overruns(ours.split(' ')[8])
      ? theirs.split(' ').with(8, ours.split(' ')[8]).join(' ')
      : theirs,
  ls: (ours, theirs) =>
    ours.includes('\t@ ') && overruns(ours.split('\t@ ')[1]) ? theirs.slice(0, ours.length) : theirs,
};

/** It also misses an inode's last own xattr if that is a bare prefix with no value. */
const withBareXattr = (ours, theirs) =>
  [...ours.matchAll(/ (user\.|system\.posix_acl_(access|default))=(?= |$)/g)].some(
    ({ 0: { length }, index }) => ours.slice(0, index) + ours.slice(index + length) === theirs,
  )
    ? ours
    : theirs;

/** The C writer refuses these in format 1. */
function hasLongOpaqueOverWhiteout(dump) {
  const whiteouts = dump.match(/^\S+(?= \d+ 2\d{4} \d+ \d+ \d+ 0 )/gm) ?? [];
  const parents = new Set(whiteouts.map((path) => path.replace(/\/[^/]*$/, '') || '/'));
  return dump
    .split('\n')
    .some((line) => parents.has(line.split(' ')[0]) && / trusted\.overlay\.opaque=\S{1000}/.test(line));
}

compared('2,000 random dumps give the same images and listings', (t) => {
  const w = workspace(t);
  for (let seed = 0, count = 0; count < 2000; seed++) {
    const flag = ['', '', '--min-version=1', '--max-version=0'][seed % 4];
    const dump = randomDump(seed);
    if (flag !== '--max-version=0' && hasLongOpaqueOverWhiteout(dump)) continue;
    count++;
    const image = reference('mkcomposefs', flag, '--from-file', w.write('dump', dump), '-');
    t.true(imageOf(dump, optionsOf(flag)).equals(image), `seed ${seed}`);
    w.write('image', image);
    for (const [command, print] of Object.entries({ dump: dumpChunks, ls: listingChunks })) {
      const ours = lines(print(readAsListed(openImage(image))));
      const theirs = lines([reference('composefs-info', command, w.path('image'))]).map((line, index) =>
        withBareXattr(ours[index], withoutOverrun[command](ours[index], line)),
      );
      t.true(
        ours.join('\n') === theirs.join('\n'),
        `seed ${seed}, ${command}: ${theirs.find((line, index) => line !== ours[index])?.slice(0, 300)}`,
      );
    }
  }
});

/** A script that makes a tree. Devices, owners and trusted xattrs need root. */
function randomDirectory(w, seed) {
  const { below, chance, pick, bytes } = seeded(seed);
  const isRoot = process.geteuid() === 0;
  const name = () =>
    `$'${[...bytes(pick([1, 2, 9, 255]))].map((byte) => `\\x${(byte === 0 || byte === 47 || byte === 46 ? 97 : byte).toString(16).padStart(2, '0')}`).join('')}'`;
  const [directories, files, made, script] = [
    ['tree'],
    [],
    new Set(),
    ['rm -rf tree ours theirs; mkdir tree'],
  ];
  for (let count = below(50); count > 0; count--) {
    const path = `${pick(directories)}/${chance(0.1) ? pick(['00', 'ab', '-']) : name()}`;
    if (made.has(path)) continue;
    made.add(path);
    const kind = pick(['directory', 'file', 'file', 'file', 'symlink', 'link', 'special']);
    if (kind === 'directory') script.push(`mkdir ${path}`);
    else if (kind === 'symlink') script.push(`ln -s -- ${name()} ${path}`);
    else if (kind === 'special')
      script.push(`mknod ${path} ${isRoot ? pick(['p', 'c 0 0', 'c 1 3', 'b 4095 1048575']) : 'p'}`);
    else if (kind === 'link' && files.length > 0) script.push(`ln -P ${pick(files)} ${path}`);
    else
      script.push(
        `cp ${w.write(`data/${count}`, noise(pick([0, 1, 64, 65, 4096, 4097, 2 ** 19, 2 ** 19 + 1, below(70_000)]), below(3)))} ${path}`,
      );
    (kind === 'directory' ? directories : files).push(path);
    if (isRoot && chance(0.3)) script.push(`chown -h ${pick([1, 65536])}:${pick([0, 4294967294])} ${path}`);
    if (kind === 'file' || kind === 'directory')
      script.push(`chmod ${(0o700 | below(0o10000)).toString(8)} ${path}`);
    const namespaces = [
      ...(kind === 'file' || kind === 'directory' ? ['user'] : []),
      ...(isRoot ? ['trusted', 'trusted.overlay', 'security'] : []),
    ];
    if (namespaces.length > 0 && chance(0.5))
      script.push(
        `setfattr -h -n ${pick(namespaces)}.${pick(['a', 'opaque'])} -v 0x${pick(['00', bytes(30).toString('hex')])} ${path}`,
      );
    if (chance(0.6))
      script.push(
        `touch -h -d @${pick([0, -7, 1_700_000_000, 8_000_000_000])}.${pick([0, 1, 999_999_999])} ${path}`,
      );
  }
  return script.join('\n');
}

compared('100 random directories give the same images and stores', async (t) => {
  const w = workspace(t);
  const flags = [
    '',
    '--use-epoch',
    '--skip-devices',
    '--skip-xattrs',
    '--user-xattrs',
    '--min-version=1',
    '--max-version=0',
  ];
  for (let seed = 0; seed < 100; seed++) {
    await w.sh(`. ${w.write('script', randomDirectory(w, seed))}; mkdir theirs`);
    const flag = flags[seed % flags.length];
    const env = { CFS_ENGINE: seed % 4 === 3 ? 'portable' : '' };
    await w.ok(`mkcomposefs --digest-store=ours tree image ${flag}`.trim(), { env });
    t.true(
      w
        .read('image')
        .equals(reference('mkcomposefs', flag, `--digest-store=${w.path('theirs')}`, w.path('tree'), '-')),
      `seed ${seed}`,
    );
    t.deepEqual(checkedObjects(w.path('ours')), checkedObjects(w.path('theirs')), `seed ${seed}`);
  }
});
