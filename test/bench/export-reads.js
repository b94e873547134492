// Reading compressed EROFS exports through the kernel, cold, beside those of mkfs.erofs.
import { readFileSync, statSync, writeFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { seeded } from '../helpers/random.js';
import { median } from './measure.js';
import { CFS, reference, TREE } from './setting.js';

const MKFS = reference('mkfs.erofs');
const COLD_READ = fileURLToPath(new URL('cold-read.js', import.meta.url));
const [LARGE, READS, BLOCK] = [100e6, 1000, 4096];
const PEER_FLAGS = { lz4: '-zlz4', deflate: '-zdeflate -C65536' };

/** Seeded places to read, as paths with positions. Each block of the files is as likely as any other. */
function placesIn(files) {
  const { below } = seeded(1);
  const blocksOf = ({ size }) => Math.ceil(size / BLOCK);
  const all = files.reduce((sum, file) => sum + blocksOf(file), 0);
  return Array.from({ length: READS }, () => {
    let block = below(all);
    const file = files.find((one) => (block -= blocksOf(one)) < 0);
    return [file.path, (block + blocksOf(file)) * BLOCK];
  });
}

/** Writes `one/large`, which is the tree's largest files end to end, and the places to read in it and in the tree. */
function writeInputs(cwd, output) {
  const files = output(`find '${TREE}' -type f -printf '%s %P\\0' | LC_ALL=C sort -znr`)
    .split('\0')
    .slice(0, -1)
    .map((line) => ({ size: parseInt(line), path: line.slice(line.indexOf(' ') + 1) }));
  const parts = [];
  let size = 0;
  for (const file of files) {
    if (size >= LARGE) break;
    parts.push(readFileSync(join(TREE, file.path)));
    size += file.size;
  }
  size = Math.min(size, LARGE);
  mkdirSync(join(cwd, 'one'), { recursive: true });
  writeFileSync(join(cwd, 'one/large'), Buffer.concat(parts, size));
  writeFileSync(join(cwd, 'in-file.json'), JSON.stringify(placesIn([{ path: 'large', size }])));
  writeFileSync(join(cwd, 'in-tree.json'), JSON.stringify(placesIn(files)));
}

export function exportReadJobs(cwd, { output }) {
  /** Each side times itself, so that the eviction and the mount stay out. */
  function compare(work, most) {
    const seconds = (image) =>
      Number(output(['unshare', '--mount', process.execPath, COLD_READ, image, work]));
    const times = { ours: [], theirs: [] };
    const rounds = Math.min(most, Number(process.env.BENCH_ROUNDS ?? Infinity) * (most > 7 ? 4 : 1));
    for (let round = 0; round < rounds; round++)
      for (const side of round % 2 ? ['theirs', 'ours'] : ['ours', 'theirs']) times[side].push(seconds(side));
    const ratios = times.ours.map((time, round) => time / times.theirs[round]);
    const [ours, theirs] = [times.ours, times.theirs].map((all) => median(all).toFixed(3));
    const [usual, low, high] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((ratio) =>
      ratio.toFixed(2),
    );
    return `${ours} s, and theirs ${theirs} s: ${usual} times as long (${low} to ${high}), ${rounds} rounds`;
  }

  /** mkfs.erofs keeps hardlinks. If we did not, tar would read such a file once for each name from ours alone. */
  function makeImages(method, tree) {
    output(`rm -f ours theirs; mkdir -p mnt; '${CFS}' export '${tree}' ours --hardlinks --format erofs --compress ${method}
      '${MKFS}' --quiet ${PEER_FLAGS[method]} theirs '${tree}'`);
    const [ours, theirs] = ['ours', 'theirs'].map((name) =>
      (statSync(join(cwd, name)).size / 1e6).toFixed(1),
    );
    return `${ours} MB, and theirs has ${theirs} MB`;
  }

  function* facts(method) {
    writeInputs(cwd, output);
    yield `the OS tree: ${makeImages(method, TREE)}`;
    yield `  tar -c: ${compare('tar', 5)}`;
    yield `  ${READS} random reads: ${compare('in-tree.json', 11)}`;
    yield `a file of ${(statSync(join(cwd, 'one/large')).size / 1e6).toFixed(0)} MB: ${makeImages(method, 'one')}`;
    yield `  cat: ${compare('cat', 11)}`;
    yield `  ${READS} random reads: ${compare('in-file.json', 11)}`;
  }

  const job = (method) => () =>
    !MKFS ? 'mkfs.erofs in REFERENCE_BIN' : process.geteuid() !== 0 ? 'root' : { facts: () => facts(method) };
  return {
    'cold reads of an EROFS export with lz4': job('lz4'),
    'cold reads of an EROFS export with deflate': job('deflate'),
  };
}
