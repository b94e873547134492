import test from 'ava';
import {
  build,
  check,
  digest,
  dump,
  fetchObjects,
  pin,
  pull,
  push,
  Tree,
  verify,
} from '../../../dist/index.js';
import { checkedObjects, writeFiles } from '../../helpers/data.js';
import { workspace } from '../../helpers/workspace.js';

test('a wrong argument or option is an error that names it', async (t) => {
  const tree = new Tree();
  for (const [call, message] of [
    [() => digest(tree, { excludePath: ['/etc'] }), 'digest has no option "excludePath"'],
    [
      () => digest(tree, { excludePaths: '/etc' }),
      'the option excludePaths of digest must be an array of strings',
    ],
    [() => digest(tree, { useEpoch: 'false' }), 'the option useEpoch of digest must be true or false'],
    [() => digest(7), 'argument 1 of digest must be a string or a Tree, or a URL, bytes or a stream'],
    [() => dump(tree, null).next(), 'argument 2 of dump must be an object'],
    [
      () => build(tree, { store: 'objects' }),
      'argument 2 of build must be a string, a URL or a writable stream',
    ],
    [() => build(tree, 'image', { store: ['a'] }), 'the option store of build must be a string'],
    [() => verify('image', { stores: ['a'] }), 'verify has no option "stores"'],
    [() => check('pin.json'), 'argument 1 of check must be an object'],
    [
      () => fetchObjects('store', 'image', { from: 'a' }),
      'argument 2 of fetchObjects must be an array of strings',
    ],
    [() => fetchObjects('store', ['image']), /the option from of fetchObjects must be/],
  ])
    await t.throwsAsync(call, { code: 'INVALID_OPTION', message });
});

test("another function's option, or an undefined one, changes nothing", async (t) => {
  t.deepEqual(await digest(new Tree(), { store: 'unused', timestamp: undefined }), await digest(new Tree()));
});

test('pin writes no cache, since that is an option of other functions', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 2);
  await pin(w.path('tree'), { pin: w.path('pin.json'), cache: w.path('cache') });
  t.deepEqual(w.list(), ['pin.json', 'pin.manifest', 'tree']);
  await digest(w.path('tree'), { cache: w.path('cache') });
  t.true(w.exists('cache'), 'digest, which has the option, writes one');
});

test('pull still fetches with dryRun, since that is an option of other functions', async (t) => {
  const w = workspace(t);
  const objects = writeFiles(w, 'tree', 2);
  const layout = `oci:${w.path('layout')}`;
  await build(w.path('tree'), w.path('image'), { store: w.path('store') });
  await push(w.path('image'), layout, { store: w.path('store') });
  await pull(layout, w.path('pulled'), { store: w.path('other'), dryRun: true });
  t.deepEqual(checkedObjects(w.path('other')), objects);
  t.deepEqual(w.read('pulled'), w.read('image'));
});
