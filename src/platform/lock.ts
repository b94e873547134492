import { errnoOf } from '../base/errors.js';
import { addon, systemCall } from './addon.js';

/** Takes flock(2) until the descriptor closes. `unknown`: this engine or filesystem has no locks. */
export function tryLock(fd: number, kind: 'shared' | 'exclusive'): 'taken' | 'busy' | 'unknown' {
  if (!addon()) return 'unknown';
  try {
    systemCall('tryLock', fd, Number(kind === 'exclusive'));
    return 'taken';
  } catch (error) {
    return errnoOf(error) === 'EAGAIN' ? 'busy' : 'unknown';
  }
}
