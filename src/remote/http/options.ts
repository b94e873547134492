// The options of every operation that may use the network.
import { checkInteger, type RunOptions } from '../../base/run.js';

export interface NetworkOptions extends RunOptions {
  /** Speak plain HTTP to a registry that is not on this machine. Logins then go unencrypted. */
  plainHttp?: boolean | undefined;
  /** The seconds that a server may stay silent. The default is 30. */
  timeout?: number | undefined;
  /** Further tries after a failure that may pass. The default is 3. */
  retries?: number | undefined;
}

export function checkNetworkOptions({ retries, timeout }: NetworkOptions): void {
  checkInteger('--retries', retries, 0, 100);
  checkInteger('--timeout', timeout, 1, 86400);
}

/** The time-out in milliseconds. */
export const silenceLimitOf = ({ timeout = 30 }: NetworkOptions): number => timeout * 1000;

export const retriesOf = ({ retries = 3 }: NetworkOptions): number => retries;
