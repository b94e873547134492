// Opens the places that objects are fetched from, as suppliers.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Outcomes } from '../artifact/blob-parts.js';
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { checkInteger } from '../../base/run.js';
import { Tasks } from '../../base/tasks.js';
import { askInItsTurn, askLast, inAskingOrder } from '../http/asking-order.js';
import { checkNetworkOptions, type NetworkOptions } from '../http/options.js';
import { withoutRetries } from '../http/retry.js';
import { TransferError } from '../http/transfer-error.js';
import { isPauseDue, pacedEach, pause } from '../../system/process/pace.js';
import { parseName } from '../registry/name.js';
import { parseReference } from '../../formats/input/container-name.js';
import { Downloader } from './store-mirror.js';
import { directoryMirror, type Mirror } from './directory-copy.js';
import type { StoreObject } from '../../store/write/objects.js';
import type { StoreWriter } from '../../store/write/writer.js';
import type { Supplier } from './mirror.js';

const DOWNLOADS_AT_ONCE = 8;

export interface SupplyOptions extends NetworkOptions {
  /** A bearer token. It goes only to the origin of the first URL. */
  token?: string | undefined;
  /** Downloads at once. The default is 8. */
  concurrency?: number | undefined;
}

/** One supplier for mirrors that are listed next to each other. They are tried in turn for each object. */
function mirrorSupplier(mirrors: Mirror[], options: SupplyOptions): Supplier {
  return {
    async fetch(objects, store, outcomes) {
      const concurrency = outcomes.concurrency ?? options.concurrency ?? DOWNLOADS_AT_ONCE;
      const downloader = new Downloader(store, mirrors, options);
      const tasks = new Tasks(concurrency);
      let next = 0;
      // A download adds the one that follows it, so few wait in memory, and none starts after a failure.
      const fetchNext = async (): Promise<void> => {
        if (next === objects.length || !outcomes.mayGoOn()) return;
        const object = objects[next++]!;
        if (isPauseDue()) await pause(options);
        outcomes.onObject(object, await downloader.download(object));
        tasks.add(fetchNext);
      };
      for (let count = 0; count < concurrency; count++) tasks.add(fetchNext);
      await tasks.done();
      return !downloader.isDown;
    },
    async close() {
      for (const mirror of mirrors.splice(0)) await mirror.close();
    },
  };
}

/** Where there are other places, a directory that cannot be opened is a mirror that has nothing. It may be on a removed disk. */
function openDirectory(directory: string, hasOthers: boolean, options: SupplyOptions): Mirror {
  try {
    return directoryMirror(directory, options);
  } catch (error) {
    if (!hasOthers || !(error instanceof ComposefsError)) throw error;
    options.onWarning?.(error.message);
    const get = (): Promise<never> => Promise.reject(new TransferError(error.message));
    return { name: showText(directory), notBefore: 0, get, close: () => undefined };
  }
}

async function addSuppliers(
  places: readonly string[],
  options: SupplyOptions,
  connections: number,
  suppliers: Supplier[],
): Promise<void> {
  const { token } = options;
  let tokenOrigin: string | undefined;
  let mirrors: Mirror[] | undefined;
  for (const from of places) {
    const transport = existsSync(from) ? undefined : parseReference(from)?.transport;
    if (transport === 'docker' || transport === 'oci' || transport === 'oci-archive') {
      if (transport === 'docker') parseName(from);
      const { ArtifactSupplier } = await import('./artifact-mirror.js');
      mirrors = void suppliers.push(new ArtifactSupplier(from, options));
      continue;
    }
    if (!mirrors) suppliers.push(mirrorSupplier((mirrors = []), options));
    const url = /^[a-z][a-z\d+.-]*:\/\//i.test(from) ? URL.parse(from) : undefined;
    // A URL with a login and a mistyped scheme would be printed as a missing directory.
    const isDirectory = url === undefined && (!/:.*@/.test(from) || existsSync(from));
    if (isDirectory || (url?.protocol === 'file:' && url.host === '' && !/%2f|%00/i.test(url.pathname)))
      mirrors.push(openDirectory(url ? fileURLToPath(url) : from, places.length > 1, options));
    // The text is not repeated, because it may hold a password.
    else if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
      throw invalidOption(
        '--from takes a directory, or a valid http or https URL, or an artifact at docker://, oci: or oci-archive:',
      );
    else {
      const { HttpMirror } = await import('./http-copy.js');
      tokenOrigin ??= url.origin;
      mirrors.push(
        new HttpMirror(url, { connections, token: url.origin === tokenOrigin ? token : undefined }, options),
      );
    }
  }
}

export async function closeSuppliers(suppliers: readonly Supplier[]): Promise<void> {
  for (const supplier of suppliers) await supplier.close();
}

/** Has each supplier keep to its present version. Among several, a reader must not wait for the retries of a dead one. */
export function stayOnVersions(suppliers: readonly Supplier[]): Promise<unknown> {
  const stay = (): Promise<unknown> => Promise.all(suppliers.map(async (one) => one.stayOnVersion?.()));
  return suppliers.length > 1 ? withoutRetries(stay) : stay();
}

/** Makes the suppliers for the places of `--from`, in order. `connections` is the most to one web server. */
export async function openSuppliers(
  places: readonly string[],
  options: SupplyOptions,
  connections = options.concurrency ?? DOWNLOADS_AT_ONCE,
): Promise<Supplier[]> {
  checkInteger('--concurrency', options.concurrency, 1, 256);
  checkNetworkOptions(options);
  if (options.token && !/^[!-~]+$/.test(options.token))
    throw invalidOption('the token holds a space or a character that HTTP does not allow');
  const suppliers: Supplier[] = [];
  try {
    await addSuppliers(places, options, connections, suppliers);
    return suppliers;
  } catch (error) {
    await closeSuppliers(suppliers);
    throw error;
  }
}

/**
 * Asks each supplier for what those before it lacked. Each is asked once before any that was down gets its retries.
 * Gives the reasons, by digest, for what none had.
 */
export async function fetchFromAny(
  suppliers: readonly Supplier[],
  objects: readonly StoreObject[],
  store: StoreWriter,
  outcomes: Outcomes,
): Promise<Map<string, string>> {
  /** For each object that is lacking, the last reason of each supplier in the user's order. */
  const failures = new Map<StoreObject, (string | undefined)[]>();
  let wanted = objects;
  const isUp = async (supplier: Supplier): Promise<boolean> => {
    if (wanted.length === 0) return true;
    const lacking: StoreObject[] = [];
    const onObject = (object: StoreObject, reason?: string): void => {
      if (reason === undefined) {
        failures.delete(object);
        outcomes.onObject(object);
      } else {
        upsert(failures, object, () => [])[suppliers.indexOf(supplier)] = reason;
        lacking.push(object);
      }
    };
    const hasServed = await supplier.fetch(wanted, store, { ...outcomes, onObject });
    if (hasServed) askInItsTurn(supplier);
    else askLast(supplier);
    wanted = lacking;
    return hasServed;
  };
  const toRetry = [];
  for (const supplier of inAskingOrder(suppliers))
    if (suppliers.length === 1 || !(await withoutRetries(() => isUp(supplier)))) toRetry.push(supplier);
  for (const supplier of toRetry) await isUp(supplier);

  const reasons = new Map<string, string>();
  const report = (object: StoreObject): void => {
    const reason = failures.get(object)!.filter(Boolean).join('; ');
    reasons.set(object.digest, reason);
    outcomes.onObject(object, reason);
  };
  await pacedEach(failures.keys(), report, {});
  return reasons;
}
