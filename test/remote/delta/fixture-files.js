// The two trees of fixtures/formats/patches-*.tar. Their bytes must not change.
import { noise } from '../../helpers/data.js';

const [library, block] = [noise(3000, 'library'), noise(1009, 'block')];
const large = Buffer.alloc((8 << 20) + 1000);
block.copy(large, (8 << 20) - 500);

const OLD = { 'libfoo.so.1': library, same: noise(100, 'same'), large };
export const NEXT = {
  'libfoo.so.2': Buffer.concat([library.subarray(2000), Buffer.from('new'), library.subarray(0, 2000)]).fill(
    7,
    500,
    501,
  ),
  same: OLD.same,
  large: Buffer.concat([Buffer.from('new'), large]),
  added: noise(100, 'added'),
};
