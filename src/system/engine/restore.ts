// Sets what Node cannot: device nodes, xattrs, and times to the nanosecond. Failures are thrown as errnos.
import { lutimesSync } from 'node:fs';
import { toBuffer, type Bytes } from '../../base/bytes.js';
import { errnoInMessage } from '../../base/errno.js';
import { escapeInOctal } from '../../base/escape.js';
import { addon, systemCall } from '../process/addon.js';
import { failure } from '../files/folder.js';
import { PortableXattrs } from './portable/xattrs.js';
import { programError, runProgram } from '../process/programs.js';

/** The calls that give an extracted file what Node cannot. */
export interface Restorer {
  /** Makes a device, a FIFO or a socket. `kind` is mknod(1)'s letter, or `s` for a socket. */
  makeNode(
    path: Bytes,
    node: { mode: number; rdev: number; kind: string; major: number; minor: number },
  ): Promise<void> | void;
  setXattr(path: Bytes, name: Bytes, value: Bytes): void;
  removeXattr(path: Bytes, name: Bytes): void;
  setMtime(
    path: Bytes,
    time: { seconds: bigint; nanoseconds: number; decimal: string },
  ): Promise<void> | void;
}

const native: Restorer = {
  makeNode: (path, { mode, rdev }) => void systemCall('makeNode', path, mode, rdev),
  setXattr: (path, name, value) => void systemCall('setXattr', path, name, value),
  removeXattr: (path, name) => void systemCall('removeXattr', path, name),
  setMtime: (path, { seconds, nanoseconds }) => void systemCall('setMtime', path, seconds, nanoseconds),
};

/**
 * Runs a shell command that finds the file in `$path`. Node passes arguments as text, so the shell's printf rebuilds
 * a path that is not UTF-8.
 */
async function runOnPath(path: Bytes, command: string): Promise<void> {
  const octal = path.replace(/[^\w/.-]/g, escapeInOctal);
  const script = `path=$(printf '${octal}.') && path=\${path%.} && exec ${command}`;
  const result = await runProgram('sh', ['-c', script]);
  if (result.ok) return;
  if (result.ran && !result.stderr.trim()) throw programError(command.split(' ')[0]!, result);
  throw failure(errnoInMessage(result.stderr) ?? 'ENOTSUP');
}

async function portable(): Promise<Restorer> {
  const loaded = await PortableXattrs.load();
  const xattrs = (): PortableXattrs => {
    if (!loaded) throw failure('ENOTSUP');
    return loaded;
  };
  return {
    makeNode(path, { kind, major, minor }) {
      if (kind === 's') throw failure('ENOTSUP');
      return runOnPath(path, `mknod -m 600 "$path" ${kind}${kind === 'p' ? '' : ` ${major} ${minor}`}`);
    },
    setXattr: (path, name, value) => xattrs().set(path, name, value),
    removeXattr: (path, name) => xattrs().remove(path, name),
    async setMtime(path, { seconds, nanoseconds, decimal }) {
      if (nanoseconds === 0 && seconds >= 0) lutimesSync(toBuffer(path), Number(seconds), Number(seconds));
      else await runOnPath(path, `touch -h -d @${decimal} "$path"`);
    },
  };
}

/** The addon's restorer, or else one that uses fs-xattr, mknod and touch. */
export const restorer = (): Promise<Restorer> => (addon() ? Promise.resolve(native) : portable());
