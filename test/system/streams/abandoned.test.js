// A write that an abort has left waiting must not land in the next file that gets its descriptor's number.
import { closeSync, openSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import test from 'ava';
import { writeWholeFile } from '../../../dist/system/files/output-file.js';
import { spool } from '../../../dist/system/files/spool.js';
import { workspace } from '../../helpers/workspace.js';

const THREADS = Number(process.env.UV_THREADPOOL_SIZE ?? 4);

for (const [what, write] of Object.entries({
  'an output': (w, chunks, run) => writeWholeFile(w.path('out'), chunks, run),
  'a nameless file': (w, chunks, run) => spool(chunks, run),
}))
  test.serial(`an aborted write to ${what} reaches no other file`, async (t) => {
    const w = workspace(t);
    await w.ok('mkfifo gate');
    // Each of Node's threads waits to open the pipe, so the write stays in their queue.
    const blocked = Array.from({ length: THREADS }, () => open(w.path('gate')));
    const controller = new AbortController();
    function* chunks() {
      setImmediate(() => controller.abort());
      yield Buffer.from('stray');
    }
    await t.throwsAsync(write(w, chunks(), { signal: controller.signal }), { code: 'ABORTED' });
    const others = ['a', 'b', 'c'].map((name) => openSync(w.path(name), 'w'));
    const gate = openSync(w.path('gate'), 'r+');
    for (const handle of await Promise.all(blocked)) await handle.close();
    await stat(w.dir);
    [gate, ...others].forEach((fd) => closeSync(fd));
    t.deepEqual(['a', 'b', 'c'].map(w.text), ['', '', '']);
  });
