// Each way to tamper with an image, its store or its pin is caught, on both engines.
import { objectOf } from '../../helpers/data.js';
import { recordIn } from '../../helpers/images.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { A, B, built, OBJECT } from './setting.js';

const patch = (kind, path, change) => (w) => {
  const image = w.read('image');
  change(image, recordIn(image, kind, path));
  w.write('image', image);
};

const TAMPERING = {
  'a flipped bit': ['wrong-digest', '/dir/a', (w) => w.write(OBJECT, Buffer.from(A).fill(A[4999] ^ 1, 4999))],
  'a truncated object': ['wrong-size', '/dir/a', (w) => w.write(OBJECT, '')],
  'appended zeros': ['wrong-size', '/dir/a', (w) => w.write(OBJECT, Buffer.concat([A], 5001))],
  'a missing object': ['missing', '/dir/a', (w) => w.sh(`rm ${OBJECT}`)],
  'a swapped object': ['wrong-digest', '/dir/a', (w) => w.write(OBJECT, B)],
  'a symlinked object': ['not-regular', '/dir/a', (w) => w.sh(`ln -sf $PWD/tree/dir/a ${OBJECT}`)],
  'a symlinked directory of objects': [
    'not-regular',
    '/dir/a',
    (w) => w.sh(`mv ${OBJECT.slice(0, 8)} moved; ln -s ../moved ${OBJECT.slice(0, 8)}`),
  ],
  'a fifo for an object': ['not-regular', '/dir/a', (w) => w.sh(`rm ${OBJECT}; mkfifo ${OBJECT}`)],
  'a payload that leaves the store': [
    'unsafe-payload',
    '/dir/a',
    (w) =>
      w.sh(
        `cfs dump tree | sed 's| ${objectOf(A)} | ../tree/dir/a |' > dump; cfs build dump image; cfs pin dump`,
      ),
  ],
  'a changed mode': [
    'image-digest',
    '/small',
    patch('inode', '/small', (image, { offset }) => image.writeUInt16LE(0o104755, offset + 4)),
  ],
  'hidden bytes in padding': [
    'not-canonical',
    '/small',
    patch('data', '/small', (image, { offset, size }) => image.write('psst', offset + size)),
  ],
  'an edited manifest': [
    'edited-pin',
    '/b',
    (w) => w.sh("sed -i '/^.b /s/ 1006.. / 100777 /' composefs.lock.manifest"),
  ],
};

for (const { engine, env, need } of ENGINES) {
  // The first test builds the image, and each one unpacks a copy.
  let archive;
  for (const [title, [kind, path, tamper]] of Object.entries(TAMPERING)) {
    needs(need)(`${engine}: catches ${title}`, async (t) => {
      archive ??= built(t, env).then((first) =>
        first.ok('tar -c .', { encoding: 'buffer', stripFinalNewline: false }),
      );
      const w = workspace(t, env);
      await w.ok('tar -xp', { input: await archive });
      await tamper(w);
      const command = 'cfs verify image --store store --pin composefs.lock.json --strict';
      const { exitCode, faults } = await w.json(command);
      t.is(exitCode, 1);
      t.like(
        faults.find((fault) => fault.kind === kind),
        { severity: 'error', affected: [{ image: 'image', paths: [path] }] },
      );
      t.true((await w.run(command)).stdout.includes(`image: ${path}\n`));
    });
  }
}
