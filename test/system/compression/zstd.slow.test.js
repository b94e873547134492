// zstd with no program on the PATH. On Node 20 that takes WebAssembly; the package suite runs Node's own decoder.
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';
import { SPOILED, zstdInFrames } from '../../helpers/zstd.js';

const digestOf = (file) => [process.execPath, `${PROJECT}/bin/cfs.js`, 'digest', file];
const NO_PROGRAM = { env: { PATH: 'nothing' } };

needs('zstd')('several frames and skippable ones read as the program reads them', async (t) => {
  const w = workspace(t);
  await zstdInFrames(w);
  t.is(await w.ok(digestOf('a.zst'), NO_PROGRAM), await w.ok('cfs digest a.tar'));
});

needs('zstd')('a spoiled stream is refused', async (t) => {
  const w = workspace(t);
  await zstdInFrames(w);
  for (const script of Object.values(SPOILED)) {
    await w.sh(`{ ${script}; } >bad.zst; if zstd -qt bad.zst 2>/dev/null; then exit 1; fi`);
    await w.fails(digestOf('bad.zst'), 2, /bad.zst: the zstd data is damaged or truncated/, NO_PROGRAM);
  }
});

needs('zstd')('a window that WebAssembly does not take is named, with what to install', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir tree; tar -C tree -c . | zstd -q --long=28 >long.zst');
  const { stderr } = await w.run(digestOf('long.zst'), NO_PROGRAM);
  const hasOwnDecoder = 'createZstdDecompress' in (await import('node:zlib'));
  t.regex(stderr, hasOwnDecoder ? /^1 entry/ : /a window of over 128 MiB; install the program zstd/);
});
