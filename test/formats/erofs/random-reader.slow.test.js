import test from 'ava';
import fc from 'fast-check';
import { dumpChunks } from '../../../dist/formats/dump/printer.js';
import { openImage } from '../../../dist/formats/erofs/read/image.js';
import * as fuzzTargets from '../../fuzz/targets.js';
import { imageOf } from '../../helpers/images.js';
import { randomDump } from '../../helpers/random-dump.js';
import { vectorImage } from '../../helpers/vectors.js';
import { mapRecords, readAsBuilt } from '../../helpers/at-once.js';

test('random trees survive writing and reading, in both versions', (t) => {
  const property = fc.property(fc.nat(), fc.constantFrom(0, 1), (seed, minVersion) => {
    const image = imageOf(randomDump(seed), { minVersion });
    return imageOf(Buffer.concat([...dumpChunks(readAsBuilt(openImage(image)))]).toString('latin1'), {
      minVersion,
    }).equals(image);
  });
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 150 }));
});

test('thousands of damaged images give a result or a typed error', (t) => {
  const images = ['every-type', 'hardlinks', 'format-2', 'whiteouts', 'xattr-sharing', 'inline-sizes'].map(
    vectorImage,
  );
  // Stubs and padding are most of a small image, and damage there teaches little.
  const places = images.map((image) =>
    mapRecords(openImage(image)).filter(({ path, fields }) => !/^\/?[\da-f]{2}$/.test(fields.name ?? path)),
  );
  const edit = fc.record({
    record: fc.nat(),
    at: fc.nat(63),
    byte: fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 255)),
  });
  const property = fc.property(
    fc.nat(images.length - 1),
    fc.array(edit, { minLength: 1, maxLength: 3 }),
    (which, edits) => {
      const image = Buffer.from(images[which]);
      for (const { record, at, byte } of edits) {
        const { offset, size } = places[which][record % places[which].length];
        image[offset + (at % size)] = byte;
      }
      fuzzTargets.image(image);
    },
  );
  t.notThrows(() => fc.assert(property, { seed: 2, numRuns: 3000 }));
});
