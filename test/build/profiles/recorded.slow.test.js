// Random layered images, against the digests that cfsctl gave for them.
import { readFileSync } from 'node:fs';
import { build, diff, dump, verify } from '../../../dist/index.js';
import { collect } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { randomLayers, randomOptions, writeImages } from '../../helpers/random-root.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

for (const [file, composefsRs] of [['cfsctl.json'], ['cfsctl-0.9.4.json', '0.9.4']])
  needs('python3')(`layered images have the digests in ${file}, and format 2 is canonical`, async (t) => {
    const w = workspace(t);
    const recorded = JSON.parse(readFileSync(`${PROJECT}/fixtures/${file}`));
    await writeImages(
      w,
      recorded.layers.map((_, seed) => [seed, randomLayers(seed, true)]),
    );
    for (const [seed, expected] of recorded.layers.entries()) {
      const [source, options] = [
        `oci:${w.path('layout')}:${seed}`,
        { ...randomOptions(seed, ['container', 'bootc', 'bootc']), composefsRs },
      ];
      const built = await build(source, w.path('image'), options).catch(
        ({ code }) => code && { digest: 'refused' },
      );
      t.is(built.digest, expected, `seed ${seed}`);
      if (built.formatVersion !== 2) continue;
      t.like(await verify(w.path('image'), { strict: true }), { ok: true, checks: { canonical: 'passed' } });
      t.true((await diff(source, source, options)).same);
      t.deepEqual(await collect(dump(source, options)), await collect(dump(w.path('image'))), `seed ${seed}`);
    }
  });
