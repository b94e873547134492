// A copy of a store in a directory.
import { closeSync, fstatSync } from 'node:fs';
import { describeErrno } from '../../base/errno.js';
import { errnoOf } from '../../base/errors.js';
import { breathe, type RunOptions } from '../../base/run.js';
import { TransferError, wrongSize } from '../http/transfer-error.js';
import { readChunks } from '../../system/streams/descriptors.js';
import { Folder } from '../../system/files/folder.js';
import type { StoreCopy } from './store-mirror.js';

export function directoryCopy(directory: string, run: RunOptions): StoreCopy {
  const folder = Folder.open(directory, 'open the mirror');
  return {
    name: folder.nameOf(''),
    async get(path, size, onData) {
      let fd: number | undefined;
      try {
        fd = folder.openRegular(path);
        if (fstatSync(fd).size !== size) throw wrongSize(fstatSync(fd).size, size);
        for (const chunk of readChunks(fd, size)) {
          onData(chunk);
          await breathe(run);
        }
        return undefined;
      } catch (error) {
        throw new TransferError(describeErrno(errnoOf(error)));
      } finally {
        if (fd !== undefined) closeSync(fd);
      }
    },
    close: () => folder.close(),
  };
}
