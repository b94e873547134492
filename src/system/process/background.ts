// Runs this program again as a daemon, and waits only until that is ready.
import { spawn } from 'node:child_process';
import { closeSync, writeSync } from 'node:fs';
import type * as Sea from 'node:sea';
import { ComposefsError, ioError, orNothing } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { systemCall } from './addon.js';
import { requireHere } from '../here.js';
import { endingOf } from './programs.js';

const MARK = 'CFS_DAEMON_OF';
const READY = 3;

/** Whether `startDaemon` started this process. */
export const isDaemon = (): boolean => process.env[MARK] === String(process.ppid);

/**
 * Starts the daemon. Gives 0 once it is ready, or else the status with which it has ended. Until then it prints as we
 * do.
 */
export function startDaemon({ signal }: RunOptions): Promise<number> {
  const isStandalone = (requireHere('node:sea') as typeof Sea).isSea();
  const words = isStandalone ? process.argv.slice(2) : [...process.execArgv, ...process.argv.slice(1)];
  const child = spawn(process.execPath, words, {
    argv0: process.argv0,
    detached: true,
    stdio: ['inherit', 'inherit', 'inherit', 'pipe'],
    env: { ...process.env, [MARK]: String(process.pid) },
  });
  const pipe = child.stdio[READY];
  const stop = (): unknown => child.kill();
  signal?.addEventListener('abort', stop);
  return new Promise<number>((resolve, reject) => {
    child.on('error', (error: NodeJS.ErrnoException) =>
      reject(ioError('start', process.execPath, error.code ?? 'EIO')),
    );
    child.on('close', (status, killer) => {
      if (status !== null || signal?.aborted) resolve(status ?? 2);
      else reject(new ComposefsError('MOUNT_FAILED', `the mount's daemon ${endingOf(status, killer)}`));
    });
    pipe?.once('data', () => {
      pipe.destroy();
      child.unref();
      resolve(0);
    });
  }).finally(() => signal?.removeEventListener('abort', stop));
}

/**
 * Tells the starting process that the daemon is ready, and lets go of its pipes and directory, so that neither stays
 * busy.
 */
export function tellReady(): void {
  systemCall('leaveTerminal');
  process.chdir('/');
  orNothing(() => writeSync(READY, '\n'));
  closeSync(READY);
}
