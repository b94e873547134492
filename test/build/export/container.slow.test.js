// Container images that we write, as umoci, skopeo, overlayfs and a registry take them, and after fifty versions.
import { rmSync } from 'node:fs';
import test from 'ava';
import { digest, exportImage } from '../../../dist/index.js';
import { versionsOfTree } from '../../helpers/changing-tree.js';
import { noise, writeFiles } from '../../helpers/data.js';
import { directories, tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { readImage } from '../../helpers/oci.js';
import { seeded } from '../../helpers/random.js';
import { inFrontOf } from '../../helpers/registry.js';
import { isolated, registryIn, SKOPEO, withRegistry } from '../../helpers/registry-setting.js';
import { DESCRIBE, workspace } from '../../helpers/workspace.js';

const TAR = "tar --xattrs --xattrs-include='*' --numeric-owner --delay-directory-restore";

/** The last version drops the layer that had d/x, and keeps the one that hides it. */
const LONE_WHITEOUT = [['A', 'd/x'], ['A', 'B'], ['B']].map((names) =>
  tarOf([
    ...directories('.', 'd'),
    ...names.map((name) => ({ name, data: noise(name === 'd/x' ? 9 : 200_000, name) })),
  ]),
);

needs(
  'a mount namespace',
  'overlay',
  'umoci',
  'getfattr',
  'user xattrs',
)('umoci and overlayfs show each version as GNU tar unpacks its source', async (t) => {
  const w = workspace(t);
  const image = `oci:${w.path('out')}:v`;
  let count = 0;
  for (const tar of [...LONE_WHITEOUT, ...versionsOfTree(5, 16)]) {
    await exportImage(w.write('tree.tar', tar), image, {
      base: count++ > 0 ? image : undefined,
      maxLayers: 10,
    });
    const layers = readImage(w, 'out', 'v').layers.map(({ digest }) => digest.slice(7));
    const shown = await w.unshared(`${DESCRIBE}
        rm -rf wanted bundle layers; mkdir -p wanted layers/empty layers/all; ${TAR} -xpf tree.tar -C wanted
        umoci unpack --image out:v bundle >&2
        lower=layers/empty; number=0
        for hex in ${layers.join(' ')}; do
          layer=layers/$((++number)); lower=$layer:$lower; mkdir $layer
          tar -tzf out/blobs/sha256/$hex --quoting-style=literal | { grep '\\.wh\\.' || true; } | while read -r name; do
            mkdir -p "$layer/$(dirname "$name")"; mknod "$layer/\${name/.wh./}" c 0 0
          done
          ${TAR} -xzpf out/blobs/sha256/$hex -C $layer --exclude '.wh.*'
        done
        mount -t overlay -o lowerdir=$lower none layers/all
        for root in wanted bundle/rootfs layers/all; do
          describe $root; (cd $root; find . ! -type d -printf '%p %n\\n' | sort); echo ===
        done`);
    const [wanted, ...others] = shown.split('===').map((text) => text.trim());
    t.deepEqual(others, [wanted, wanted, '']);
  }
});

withRegistry('skopeo')(
  'a registry gets only the new layers, in any repository, and skopeo copies them',
  async (t) => {
    const w = isolated(t);
    writeFiles(w, 'tree', 60, 100_000);
    const front = await inFrontOf(t, await registryIn(t, w, 'registry'));
    const [first, second] = [`docker://${front.host}/one:v1`, `docker://${front.host}/two:v2`];
    const printed = await w.ok(`cfs export tree ${first} --cmd /bin/app`);
    t.like(JSON.parse(await w.ok(`skopeo inspect --tls-verify=false ${first}`)), {
      Digest: printed,
      Os: 'linux',
    });

    w.write('tree/new', 'new');
    let sent = 0;
    front.meddle = (request, _, pass) => {
      sent += Number(request.headers['content-length'] ?? 0);
      pass();
    };
    await w.ok(`cfs export tree ${second} --base ${first}`);
    t.true(sent < 30_000, `${sent} bytes`);
    // Docker's format makes skopeo check each layer against the configuration.
    await w.sh(`${SKOPEO} ${second} docker-archive:docker.tar; cfs export tree oci-archive:- --base docker-archive:docker.tar >piped.tar
    ${SKOPEO} oci-archive:piped.tar oci:copy:v; cfs export tree oci:local:v --base ${second}`);
    const wanted = await w.ok('cfs digest tree');
    for (const source of ['docker-archive:docker.tar', 'oci:copy:v', 'oci:local:v'])
      t.is(await w.ok(`cfs digest ${source}`), wanted);
  },
);

// Noise beside zeros is the hard case: the size before compression says nothing of the size after it.
for (const edits of [1, 25])
  test(`with ${edits} edited in each, fifty versions stay under twice a fresh export`, async (t) => {
    const w = workspace(t);
    const { below } = seeded(edits);
    const [tree, image] = [w.path('tree'), `oci:${w.path('out')}:v`];
    const pathOf = (number) => `tree/d${number % 12}/f${number}`;
    for (let number = 0; number < 240; number++) {
      w.write(pathOf(number), noise(20_000, number));
      w.write(`${pathOf(number)}.zeros`, Buffer.alloc(60_000));
    }
    const fresh = (await exportImage(tree, image)).container;
    for (let version = 2; version <= 50; version++) {
      for (let left = edits; left > 0; left--) {
        const path = pathOf(below(240));
        rmSync(w.path(path));
        w.write(path, noise(20_000, `${version} ${left}`));
      }
      const { bytes, newBytes, layers } = (await exportImage(tree, image, { base: image, threads: 1 }))
        .container;
      t.true(
        bytes < 2 * fresh.bytes && layers <= 64,
        `version ${version}: ${bytes} bytes in ${layers} layers`,
      );
      // Once the spare layers are used up, each version also repeats the files of the smallest.
      const most = layers < 64 ? fresh.bytes / 100 : 5 * 20_000;
      if (edits === 1) t.true(newBytes < most, `version ${version}: ${newBytes} new bytes`);
    }
    t.is((await digest(image)).digest, (await digest(tree)).digest);
  });

needs('a mount namespace')('a full disk leaves the old tag as it was, and no temporary file', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 40, 100_000);
  const said = await w.unshared(`mkdir small empty; mount -t tmpfs -o size=1m none small
    cfs export empty oci:small/out:v >&2; cp small/out/index.json before
    cfs export tree oci:small/out:v 2>&1 || echo "status $?"
    cmp before small/out/index.json; find small -name '.cfs*'`);
  t.regex(said, /^cfs: cannot write .*No space left on device.*\nstatus 2$/i);
});
