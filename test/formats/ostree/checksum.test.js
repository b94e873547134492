// The addon's own SHA-256 of a prefix and a file, held to Node's.
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { createRequire } from 'node:module';
import { Paths } from '../../../dist/base/paths.js';
import { engine } from '../../../dist/system/engine/current.js';
import { nativeEngine } from '../../../dist/system/engine/native/engine.js';
import { readOnEngine } from '../../../dist/formats/ostree/engine-reader.js';
import { closing } from '../../../dist/base/closing.js';
import { Folder } from '../../../dist/system/files/folder.js';
import { noise, verity } from '../../helpers/data.js';
import { fileChecksum } from '../../helpers/ostree-writer.js';
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

/** Builds an addon whose checksum runs on any processor. The build is skipped while it is current. */
function withoutShaInstructions() {
  const CFS_ADDON = `${PROJECT}/build/addon-plain-sha.node`;
  const CFLAGS = '-O1 -Wl,--wrap=sha256_continue test/formats/ostree/plain-sha.c';
  const env = { ...process.env, CFS_ADDON, CFLAGS };
  execFileSync(process.execPath, ['scripts/build-addon.js'], { cwd: PROJECT, env });
  const { batch } = createRequire(import.meta.url)(CFS_ADDON);
  return nativeEngine({ batch, kernels: () => [{ name: 'sha-instructions' }] }).checksum;
}

// The engine offers its checksum only on a processor with SHA instructions, which not every machine of CI has.
let chosen;
const checksum = (...args) => (chosen ??= engine().checksum ?? withoutShaInstructions())(...args);
const onEngine = needs('the addon', ...(engine().checksum ? [] : ['cc']));

const SIZES = [
  0,
  1,
  ...[55, 64, 119, 4096, 512 << 10, 1 << 20].flatMap((size) => [size - 1, size, size + 1]),
];
const DATA = noise(SIZES.at(-1));
const HEADER = { uid: 0, gid: 0, mode: 0o100644, target: '', xattrs: [] };

function withFiles(t) {
  const w = workspace(t);
  for (const size of SIZES) w.write(String(size), DATA.subarray(0, size));
  return w;
}

onEngine('the checksum is the SHA-256 of prefix and data, wherever their ends fall in a block', async (t) => {
  const prefixes = noise(400, 'prefixes');
  const cases = SIZES.flatMap((size) =>
    [0, 1, 8, 26, 55, 56, 63, 64, 65, 300].map((length) => ({ size, length })),
  );
  const paths = new Paths();
  for (const { size } of cases) paths.addText(String(size));
  const ranges = cases.flatMap(({ size, length }) => [size, 3, length]);
  const { output, ends } = await closing(Folder.open(withFiles(t).dir, 'read'), (folder) =>
    checksum(folder, paths, prefixes, ranges, { hash: 'sha256' }),
  );
  cases.forEach(({ size, length }, index) =>
    t.is(
      output.toString('hex', ends[index] - 32, ends[index]),
      hash('sha256', Buffer.concat([prefixes.subarray(3, 3 + length), DATA.subarray(0, size)])),
      `${size} bytes after ${length}`,
    ),
  );
});

for (const algorithm of ['sha256', 'sha512'])
  onEngine(`the same reading gives the fs-verity digest with ${algorithm}`, async (t) => {
    const sizes = SIZES.slice(1);
    const files = sizes.map((size) => ({ path: String(size), header: HEADER, size }));
    const outcomes = await readOnEngine(checksum, withFiles(t).dir, files, { hash: algorithm });
    t.deepEqual(
      outcomes.map((outcome) => [outcome.checksum, outcome.digest]),
      sizes
        .map((size) => DATA.subarray(0, size))
        .map((data) => [fileChecksum(data), verity(data, algorithm)]),
    );
  });

onEngine('a file that is absent or has another size fails alone', async (t) => {
  const files = [
    ['absent', 1],
    ['64', 63],
    ['64', 65],
    ['64', 64],
  ].map(([path, size]) => ({ path, size, header: HEADER }));
  const outcomes = await readOnEngine(checksum, withFiles(t).dir, files, { hash: 'sha256' });
  t.deepEqual(
    outcomes.map((outcome) => outcome.reason ?? outcome.checksum),
    ['ENOENT', 'CHANGED', 'CHANGED', fileChecksum(DATA.subarray(0, 64))],
  );
});
