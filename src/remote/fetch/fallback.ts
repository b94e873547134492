// Several mirrors as one: each is asked for what those before it lacked.
import { upsert } from '../../base/lists.js';
import type { StoreObject } from '../../store/write/objects.js';
import type { StoreWriter } from '../../store/write/writer.js';
import { pacedEach } from '../../system/process/pace.js';
import type { FetchControl } from '../artifact/blob-parts.js';
import { askInItsTurn, askLast, inAskingOrder } from '../http/asking-order.js';
import { withoutRetries } from '../http/retry.js';
import type { Mirror } from './mirror.js';

/** Every mirror gets one try before any gets its retries, so that nobody waits for a dead one while another could serve. */
export class Fallback implements Mirror {
  constructor(private readonly mirrors: readonly Mirror[]) {}

  /** An object that no mirror had is reported at the end, with the last reason of each in the user's order. */
  async fetch(objects: readonly StoreObject[], store: StoreWriter, control: FetchControl): Promise<boolean> {
    const { mirrors } = this;
    const reasons = new Map<StoreObject, (string | undefined)[]>();
    let wanted = objects;
    const ask = async (mirror: Mirror): Promise<boolean> => {
      if (wanted.length === 0) return true;
      const lacking: StoreObject[] = [];
      const onObject = (object: StoreObject, reason?: string): void => {
        if (reason === undefined) {
          reasons.delete(object);
          control.onObject(object);
        } else {
          upsert(reasons, object, () => [])[mirrors.indexOf(mirror)] = reason;
          lacking.push(object);
        }
      };
      const isUp = await mirror.fetch(wanted, store, { ...control, onObject });
      if (isUp) askInItsTurn(mirror);
      else askLast(mirror);
      wanted = lacking;
      return isUp;
    };

    const toRetry = new Set(inAskingOrder(mirrors));
    if (mirrors.length > 1)
      for (const mirror of toRetry) if (await withoutRetries(() => ask(mirror))) toRetry.delete(mirror);
    for (const mirror of toRetry) if (await ask(mirror)) toRetry.delete(mirror);
    await pacedEach(reasons, ([object, all]) => control.onObject(object, all.filter(Boolean).join('; ')), {});
    return toRetry.size < mirrors.length;
  }

  stayOnVersion(): Promise<unknown> {
    const stay = (): Promise<unknown> => Promise.all(this.mirrors.map(async (one) => one.stayOnVersion?.()));
    return this.mirrors.length > 1 ? withoutRetries(stay) : stay();
  }

  async close(): Promise<void> {
    for (const mirror of this.mirrors) await mirror.close();
  }
}
