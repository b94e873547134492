// Connects to a host that has several addresses, much as https://www.rfc-editor.org/rfc/rfc8305 describes.
// Node's own way closes an attempt when it starts the next, so it never reaches an address with a slow handshake.
import { ADDRCONFIG, type LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import type { Socket } from 'node:net';
import { upsert } from '../../base/lists.js';
import { timedOut } from './network-failure.js';

/** How long an attempt has to itself, before the next one starts beside it. */
const HEAD_START_MS = 250;

export interface AddressSetting {
  /** In milliseconds, for the look-up and all attempts together. */
  timeLimit: number;
  /** Ends all attempts. Its reason is thrown. */
  signal: AbortSignal;
  /** A proxy is to connect, so this machine's own kinds of address do not matter. More proxies can reach IPv4. */
  isForProxy?: boolean;
}

/** One attempt. It must end when the signal is aborted. */
type Attempt = (address: string, signal: AbortSignal) => Promise<Socket>;

/** The look-ups under way. None can be stopped, and Node runs only a few at once, so a retry joins the last one. */
const lookUps = new Map<string, Promise<LookupAddress[]>>();

/** IPv6 and IPv4 take turns, because one of them is often broken as a whole. */
async function addressesOf(host: string, isForProxy: boolean): Promise<string[]> {
  const key = `${isForProxy} ${host}`;
  const found = await upsert(lookUps, key, () =>
    lookup(host, { all: true, hints: isForProxy ? 0 : ADDRCONFIG }).finally(() => lookUps.delete(key)),
  );
  const preferred = isForProxy ? 4 : found[0]?.family;
  const first = found.filter(({ family }) => family === preferred);
  const second = found.filter(({ family }) => family !== preferred);
  const inTurns = found.flatMap((_, at) => [first[at], second[at]]);
  return [...new Set(inTurns.flatMap((one) => one?.address ?? []))];
}

/** Gives the first connection that any address makes. If all fail, it throws an `AggregateError`. */
export function connectToAny(
  host: string,
  { timeLimit, signal, isForProxy = false }: AddressSetting,
  attempt: Attempt,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const running = new Set<AbortController>();
    const failures: unknown[] = [];
    let nextStart: NodeJS.Timeout | undefined;
    let isOver = false;

    const finish = (): void => {
      isOver = true;
      clearTimeout(deadline);
      clearTimeout(nextStart);
      signal.removeEventListener('abort', onAbort);
      for (const controller of running) controller.abort();
    };
    const fail = (error: Error): void => {
      finish();
      reject(error);
    };
    const onAbort = (): void => fail(signal.reason as Error);
    const deadline = setTimeout(() => fail(timedOut()), timeLimit);
    signal.addEventListener('abort', onAbort);

    const startNext = (waiting: string[], headStart: number): void => {
      clearTimeout(nextStart);
      const address = isOver ? undefined : waiting.shift();
      if (address === undefined) return;
      const controller = new AbortController();
      running.add(controller);
      nextStart = setTimeout(startNext, headStart, waiting, headStart);
      attempt(address, controller.signal).then(
        (socket) => {
          running.delete(controller);
          if (isOver) socket.destroy();
          else resolve(socket);
          finish();
        },
        (error: NodeJS.ErrnoException) => {
          running.delete(controller);
          // The kernel gives up after about two minutes, and the time limit may be longer.
          if (error.code === 'ETIMEDOUT') waiting.push(address);
          else failures.push(error);
          startNext(waiting, headStart);
          if (running.size === 0) fail(new AggregateError(failures));
        },
      );
    };
    // Even the last address starts within the first half of the time.
    addressesOf(host, isForProxy).then(
      (addresses) => startNext(addresses, Math.min(HEAD_START_MS, timeLimit / 2 / addresses.length)),
      fail,
    );
  });
}
