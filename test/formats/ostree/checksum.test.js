// The addon's own SHA-256 of a prefix and a file, held to Node's.
import { hash } from 'node:crypto';
import { Paths } from '../../../dist/base/paths.js';
import { engine } from '../../../dist/system/engine/current.js';
import { readOnEngine } from '../../../dist/formats/ostree/engine-reader.js';
import { Folder, withFolder } from '../../../dist/system/files/folder.js';
import test from 'ava';
import { noise, verity } from '../../helpers/data.js';
import { fileChecksum } from '../../helpers/ostree-writer.js';
import { workspace } from '../../helpers/workspace.js';

const { checksum } = engine();
// Not every processor in CI has them, so this is never a failure.
const onEngine = checksum
  ? test
  : (title) => test.skip(`${title} (needs the addon and SHA instructions)`, () => {});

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
  const { output, ends } = await withFolder(Folder.open(withFiles(t).dir, 'read'), (folder) =>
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
