// The export format `cramfs`, and the checks of its options.
import { invalidOption } from '../../../base/errors.js';
import { checkInteger } from '../../../base/run.js';
import { writeSeekable } from '../../../system/files/seekable.js';
import { ENDIANS, labelOf, type Format } from '../format.js';

export const CRAMFS_FORMAT: Format = {
  extension: '.cramfs',
  takes: ['label', 'edition', 'endian'],
  hashes: 'all',
  writerFor({ label: text, edition = 0, endian = 'little' }) {
    const label = labelOf(text, 'cramfs', 16);
    if (!ENDIANS.includes(endian)) throw invalidOption('--endian must be little or big');
    checkInteger('--edition', edition, 0, 2 ** 32 - 1);
    const volume = { label, edition, isBigEndian: endian === 'big' };
    return (contents, out, run) =>
      writeSeekable(out, run, async (output) =>
        (await import('./write.js')).writeCramfs(contents, output, volume, run),
      );
  },
};
