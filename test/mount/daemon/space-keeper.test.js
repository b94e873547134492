// A reader's wait for room, on a disk and with culls that the test plays.
import test from 'ava';
import { SpaceKeeper } from '../../../dist/mount/daemon/space-keeper.js';

test('a cull that found nothing is repeated if a download ended while it ran', async (t) => {
  const limits = { brun: 0, bcull: 0, bstop: 0, frun: 0, fcull: 0, fstop: 0 };
  const keeper = new SpaceKeeper({}, { limits, nocull: false });
  const object = { digest: '', size: 600_000 };
  let free = 1_000_000;
  keeper.measure = () => ({ free: { bytes: free, files: 0 }, total: { bytes: 1_000_000, files: 0 } });
  const first = await keeper.reserve(object);
  const culls = [
    () => {
      free -= object.size;
      first.release();
      return 'exhausted';
    },
    () => {
      free += object.size;
      return 'done';
    },
  ];
  keeper.culler.cull = async () => culls.shift()();
  t.like(await keeper.reserve(object), { isWhole: true });
});
