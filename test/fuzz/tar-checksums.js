// Mends the tar archives that the fuzzer makes.
import { viewOf } from '../../dist/base/pool.js';
import { checksumOf } from '../../dist/formats/tar/header.js';

/** Blind changes would hardly ever pass a checksum, so those of the ustar headers are put right. */
export function withChecksums(input) {
  const data = Buffer.from(input);
  for (let at = 0; at + 512 <= data.length; at += 512) {
    const header = data.subarray(at, at + 512);
    if (header.toString('latin1', 257, 262) === 'ustar')
      header.write(`${checksumOf(viewOf(header)).toString(8).padStart(6, '0')}\0 `, 148);
  }
  return data;
}
