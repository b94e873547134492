// The export format `erofs`, and the checks of its options.
import { BLOCK } from '../../../base/algorithms.js';
import { invalidOption } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { checkInteger } from '../../../base/run.js';
import { writeSeekable } from '../../../system/files/seekable.js';
import { labelOf, type Format, type FormatOptions } from '../format.js';
import { CODECS, type ChosenCompression } from './codecs.js';
import { writeErofs } from './write.js';

function uuidOf(text: string | undefined): Buffer {
  if (text !== undefined && !/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text))
    throw invalidOption('--uuid must look like 01234567-89ab-cdef-0123-456789abcdef');
  return Buffer.from((text ?? '').replaceAll('-', ''), 'hex');
}

function compressionOf({ compress, clusterSize }: FormatOptions): ChosenCompression | undefined {
  if (compress === undefined && clusterSize !== undefined)
    throw invalidOption('--cluster-size needs --compress');
  if (compress === undefined) return undefined;
  const [, name, level] = /^(\w+)(?:,(?:level=)?(\d+))?$/.exec(compress) ?? [];
  const codec = CODECS.find(({ method }) => method === name);
  if (!codec)
    throw invalidOption(
      `--compress takes ${CODECS.map(({ method }) => method).join(' or ')}, perhaps with a level as in deflate,9, and not "${showText(compress)}"`,
    );
  checkInteger(`the level of ${name}`, Number(level ?? 1), 1, codec.highestLevel);
  checkInteger('--cluster-size', clusterSize, BLOCK, 1 << 20);
  if ((clusterSize ?? 0) % BLOCK !== 0) throw invalidOption('--cluster-size must be a multiple of 4096');
  // A cluster has at least two blocks, because one block cannot shrink.
  return {
    codec,
    level: Number(level ?? codec.defaultLevel),
    clusterSize: Math.max(2 * BLOCK, clusterSize ?? 65536),
  };
}

export const EROFS_FORMAT: Format = {
  extension: '.erofs',
  takes: ['compress', 'clusterSize', 'uuid', 'label'],
  hashes: 'twins',
  writerFor(options) {
    const volume = {
      label: labelOf(options.label, 'erofs', 15),
      uuid: uuidOf(options.uuid),
      compression: compressionOf(options),
    };
    return (contents, out, run) =>
      writeSeekable(out, run, (output) => writeErofs(contents, output, volume, run));
  },
};
