// The cost of statfs, counted in looks at the tree.
import test from 'ava';
import { OP } from '../../../dist/mount/fuse/protocol.js';
import { TreeView } from '../../../dist/mount/fuse/view.js';

test('statfs is answered without a look at any file', (t) => {
  const table = { count: 3, size: Float64Array.of(0, 4096, 8192) };
  const view = new TreeView({ table }, {}, { formatVersion: 2 });
  Object.defineProperty(table, 'size', { get: () => t.fail('it read the sizes') });
  const reply = view.answer({ op: OP.statfs, node: 1, uid: 0, body: Buffer.alloc(0) });
  // The blocks and the files of struct fuse_kstatfs.
  t.deepEqual([reply.readBigUInt64LE(0), reply.readBigUInt64LE(24)], [3n, 3n]);
});
