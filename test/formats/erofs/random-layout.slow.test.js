import test from 'ava';
import { dumpChunks } from '../../../dist/formats/dump/printer.js';
import { openImage } from '../../../dist/formats/erofs/read/image.js';
import { wholeImage } from '../../../dist/formats/erofs/write/writer.js';
import { parseDump } from '../../helpers/images.js';
import { randomDump } from '../../helpers/random-dump.js';
import { layOut, readAsBuilt, storedTree } from '../../helpers/at-once.js';

const text = (tree) => Buffer.concat([...dumpChunks(tree)]).toString();
const VERSIONS = [{}, { minVersion: 1 }, { maxVersion: 0 }];

test('laying out an image leaves the tree as it was', (t) => {
  for (let seed = 0; seed < 60; seed++) {
    const tree = parseDump(randomDump(seed));
    const before = text(tree);
    const [first, second] = [0, 1].map(() => wholeImage(layOut(tree, VERSIONS[seed % 3])));
    t.true(text(tree) === before && first.equals(second), `seed ${seed}`);
  }
});

test('the tree that a layout says it stores is the one that is read from its image', (t) => {
  for (let seed = 0; seed < 120; seed++) {
    const layout = layOut(parseDump(randomDump(seed)), VERSIONS[seed % 3]);
    t.is(text(storedTree(layout)), text(readAsBuilt(openImage(wholeImage(layout)))), `seed ${seed}`);
  }
});
