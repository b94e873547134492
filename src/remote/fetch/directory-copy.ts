// A mirror is another copy of a store. This file has what all mirrors can do, and the one that is a directory.
import { closeSync, fstatSync } from 'node:fs';
import type { Bytes } from '../../base/bytes.js';
import { describeErrno } from '../../base/errno.js';
import { errnoOf } from '../../base/errors.js';
import { breathe, type RunOptions } from '../../base/run.js';
import { TransferError, wrongSize } from '../http/transfer-error.js';
import { readChunks } from '../../system/streams/descriptors.js';
import { Folder } from '../../system/files/folder.js';

export interface Mirror {
  /** A name without secrets, safe to print. */
  readonly name: string;
  /** The time at which the mirror has asked us to come back, by `performance.now`. */
  readonly notBefore: number;
  /**
   * Hands over at most `size` bytes, or throws `TransferError`. What `onData` throws is passed on.
   * It may give a failure to blame if those bytes prove wrong.
   */
  get(path: Bytes, size: number, onData: (chunk: Buffer) => void): Promise<TransferError | undefined>;
  close(): Promise<void> | void;
}

export function directoryMirror(directory: string, run: RunOptions): Mirror {
  const folder = Folder.open(directory, 'open the mirror');
  return {
    name: folder.nameOf(''),
    notBefore: 0,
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
