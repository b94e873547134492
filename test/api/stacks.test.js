// What a user sees of the library's code when it throws.
import test from 'ava';
import { PROJECT, workspace } from '../helpers/workspace.js';

function uncaught(t, ...flags) {
  const w = workspace(t);
  w.write(
    'main.mjs',
    `import { list } from '${PROJECT}/dist/index.js';\nawait list(new Uint8Array(5000));\n`,
  );
  return w.run([process.execPath, ...flags, 'main.mjs']);
}

test('with source maps, a stack names the source file', async (t) => {
  t.regex((await uncaught(t, '--enable-source-maps')).stderr, /^ +at .*\/src\/.*\.ts:\d+:\d+/m);
});

test('an uncaught error shows one readable line of code', async (t) => {
  const [, line] = (await uncaught(t)).stderr.split('\n');
  t.regex(line, /^ +(return|throw) [^;]{0,150};$/);
});
