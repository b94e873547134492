// Every kind of source gives the packages of every manager.
import { DPKG, install, PACMAN, RPM } from '../../formats/packages/tools.js';
import { changesIn, recordedUpdate } from '../../formats/packages/update.js';
import { imageBlobs, layerBlob } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { writeIndex } from '../../helpers/oci.js';
import { workspace } from '../../helpers/workspace.js';

const test = needs(...DPKG.needs, ...RPM.needs, ...PACMAN.needs);
/** It makes each file too large to lie inside an image. */
const LONG = 'x'.repeat(70);

async function roots(t) {
  const w = await recordedUpdate(workspace(t));
  for (const [root, version] of Object.entries({ old: '1.0.0-1', new: '2.0.0-1' })) {
    for (const [name, tool] of Object.entries({ dpkg: DPKG, rpm: RPM, pacman: PACMAN }))
      await install(w, tool, root, [{ name, version, files: [`${name}/${LONG}`] }]);
    w.write(`${root}/py-${version}.dist-info/METADATA`, `Name: py\nVersion: ${version}\n\n${LONG}`);
    w.write(`${root}/py-${version}.dist-info/RECORD`, `${LONG},,\n`);
    w.write(`${root}/${LONG}`, version);
    w.write(`${root}/node_modules/@a/b/package.json`, JSON.stringify({ name: '@a/b', version, main: LONG }));
  }
  return w;
}

test('each kind of source gives the same packages, and one without data a warning', async (t) => {
  const w = await roots(t);
  const expected = await w.json('cfs diff old new');
  t.deepEqual(
    changesIn(expected).filter((line) => line.endsWith('2.0.0-1')),
    ['dpkg', 'rpm', 'pacman', 'py', '@a/b'].map((name) => `upgraded ${name} 1.0.0-1 2.0.0-1`),
  );
  t.like(expected.packages, { unowned: ['/usr/bin/stray'] });

  await w.sh(`for root in old new; do
    tar -C $root -cf $root.tar .; gzip -k $root.tar; cfs build $root $root.cfs --store store
  done`);
  const image = (root) => imageBlobs(w, [layerBlob(w, w.read(`${root}.tar`))]).manifest;
  writeIndex(w, { old: image('old'), new: image('new') });
  for (const [sides, input] of [
    ['old.tar new.tar.gz'],
    ['old -', w.read('new.tar.gz')],
    ['- new', w.read('old.tar')],
    ['oci:layout:old oci:layout:new'],
    ['old.cfs new.cfs --store store'],
  ])
    t.deepEqual((await w.json(`cfs diff ${sides}`, input && { input })).packages, expected.packages, sides);

  await w.sh('cp -a store damaged; find damaged -type f -size +0 -exec truncate -s -1 {} +; mkdir bare');
  for (const sides of ['old.cfs new', 'old new.cfs --store bare', 'old new.cfs --store damaged']) {
    const { exitCode, stdout, stderr } = await w.run(`cfs diff ${sides} --json`);
    const { packages, changes } = JSON.parse(stdout);
    t.deepEqual([exitCode, packages.changes, changes.length], [1, [], expected.changes.length], sides);
    t.regex(stderr, /warning: the packages in .* cannot be read/);
  }
});

test("a piped archive gives rpm's database, though that comes under another name first", async (t) => {
  const w = workspace(t);
  await install(w, RPM, 'new', [{ name: 'a', version: '1-1' }]);
  await w.sh('mkdir old; ln new/var/lib/rpm/rpmdb.sqlite new/object; tar -C new -cf new.tar object var');
  t.deepEqual(changesIn(await w.json('cfs diff old -', { input: w.read('new.tar') })), ['added a null 1-1']);
});
