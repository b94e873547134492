// The UKI of a tree with no bootc: how it is made, how it travels, and how gc treats the root that it boots.
import { linkSync, readFileSync } from 'node:fs';
import test from 'ava';
import { checkedObjects, noise, objectOf, verity } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { blob, readImage, writeIndex } from '../../helpers/oci.js';
import { certificate } from '../../helpers/registry-setting.js';
import { FILES, INITRAMFS, initramfsOf, KARGS, KERNEL, LOADER, tarOfFiles } from '../../helpers/sealing.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

/** Two versions of a tree that has its kernel where Debian puts it. */
async function twoVersions(t) {
  const w = workspace(t);
  const moved = { [KERNEL]: undefined, [INITRAMFS]: undefined, [`${KARGS}/10.toml`]: undefined };
  const boot = {
    'boot/vmlinuz-6.12': FILES[KERNEL],
    'boot/initrd.img-6.12': initramfsOf(
      'usr/lib/cfs/mount-root',
      'scripts/local',
      'scripts/local-bottom/cfs',
    ),
  };
  for (const version of [1, 2])
    w.write(`v${version}.tar`, tarOfFiles({ ...FILES, ...moved, ...boot, 'usr/app': noise(5000, version) }));
  await w.sh('for v in v1 v2; do cfs build $v.tar $v.cfs --store objects; done');
  w.seal = 'cfs seal --store objects --platform linux/amd64 --karg root=LABEL=os';
  return w;
}

test("the UKI boots the image's own digest, from any source of that tree", async (t) => {
  const w = await twoVersions(t);
  const digest = verity(w.read('v1.cfs'));
  t.like(await w.json(`${w.seal} v1.cfs v1.efi --boot-loader loader`), {
    digest,
    commandLine: `composefs=${digest} root=LABEL=os`,
    uki: 'v1.efi',
  });
  t.deepEqual(w.read('loader'), FILES[LOADER]);
  await w.sh(
    `${w.seal} v1.tar - | cmp - v1.efi; cfs check v1.cfs --uki v1.efi; cfs build v1.tar long.cfs --store objects --hash sha512`,
  );
  t.is(await w.ok(`${w.seal} long.cfs long.efi`), verity(w.read('long.cfs'), 'sha512'));
  t.regex((await w.run('cfs seal v1.tar v1.efi --platform linux/amd64')).stderr, /finds the disk by root=/);

  for (const [line, pattern] of [
    ['v1.cfs out.efi', /--store is needed/],
    ['v1.tar v2.cfs', /a file that ends in \.efi/],
    ['v1.tar oci:out', /v1\.tar is no container image/],
    ['v1.tar out.efi --allow-missing-verity', /are for bootc/],
    ['v1.tar out.efi --boot-loader out.efi', /a file of its own/],
    ['v1.tar out.efi --platform linux/s390x', /has no UEFI/],
    ['objects objects/out.efi', /lies in the source/],
  ])
    await w.fails(`cfs seal ${line}`, 2, pattern);
  t.false(w.exists('out.efi') || w.exists('out'));
});

needs('openssl')(
  'a UKI travels only with the image that it boots, and its signature vouches for both',
  async (t) => {
    const w = await twoVersions(t);
    await Promise.all([certificate(w, 'db', 'rsa:2048'), certificate(w, 'other')]);
    await w.sh(`for v in v1 v2; do ${w.seal} $v.cfs $v.efi --key db.key --cert db.crt; cfs push $v.cfs oci:layout:$v --store objects --uki $v.efi; done
    cfs push v2.cfs oci:layout:bare --store objects
    cfs push v2.cfs oci-archive:update.tar --store objects --uki v2.efi --base oci:layout:v1 --delta`);
    await w.fails(
      'cfs push v2.cfs oci:no --store objects --uki v1.efi',
      1,
      /v1\.efi: the UKI boots \w{64}, and the image is/,
    );
    await w.fails('cfs push v2.cfs oci:no --store objects --uki db.key', 2, /db\.key: it is not a PE file/);

    const pull = 'got.cfs --store got --uki got.efi';
    await w.fails(`cfs pull oci:layout:bare ${pull}`, 2, /it has no UKI/);
    await w.fails(`cfs pull oci:layout:v1 ${pull} --uki-cert other.crt`, 1, /signed by CN=db/);
    await w.fails('cfs pull oci:layout:v1 got.cfs --store got --uki got.cfs', 2, /a file of its own/);
    t.false(['no', 'got', 'got.cfs', 'got.efi'].some(w.exists));

    const { stderr } = await w.run(`cfs pull oci:layout:v1 ${pull} --uki-cert db.crt`);
    t.notRegex(stderr, /warning/);
    t.deepEqual([w.read('got.efi'), w.read('got.cfs')], [w.read('v1.efi'), w.read('v1.cfs')]);
    t.regex((await w.run(`cfs pull oci-archive:update.tar ${pull}`)).stderr, /with no --uki-cert/);
    t.deepEqual([w.read('got.efi'), w.read('got.cfs')], [w.read('v2.efi'), w.read('v2.cfs')]);

    const [first, second] = ['v1', 'v2'].map((tag) => readImage(w, 'layout', tag));
    const isUki = ({ mediaType }) => mediaType === 'application/vnd.composefs-toolchain.uki.v1';
    const layers = first.layers.map((layer) => (isUki(layer) ? second.layers.find(isUki) : layer));
    const config = { ...blob(w, '', {}), mediaType: `${first.artifactType}+json` };
    writeIndex(w, { mixed: blob(w, 'manifest.v1+json', { ...first, config, layers }) });
    await w.fails(`cfs pull oci:layout:mixed ${pull} --uki-cert db.crt`, 1, /the UKI boots/);
    t.deepEqual(w.read('got.cfs'), w.read('v2.cfs'));
  },
);

test('a pull that cannot get an object writes no UKI', async (t) => {
  const w = await twoVersions(t);
  await w.sh(`${w.seal} v1.cfs v1.efi; cfs push v1.cfs oci:layout:v --store objects --uki v1.efi; mkdir esp`);
  const pack = readImage(w, 'layout', 'v').layers.find(({ mediaType }) => mediaType.includes('.pack.'));
  w.write(`layout/blobs/${pack.digest.replace(':', '/')}`, Buffer.alloc(pack.size));
  t.is((await w.run('cfs pull oci:layout:v got.cfs --store got --uki esp/got.efi')).exitCode, 1);
  t.deepEqual([w.list('esp'), w.exists('got.cfs')], [[], false]);
});

needs('a mount namespace')('a full boot partition stops a pull before the image is replaced', async (t) => {
  const w = await twoVersions(t);
  const said =
    await w.unshared(`${w.seal} v2.cfs v2.efi >&2; cfs push v2.cfs oci:layout --store objects --uki v2.efi >&2
    mkdir esp; mount -t tmpfs -o size=4k none esp; cp v1.cfs got.cfs
    cfs pull oci:layout got.cfs --store objects --uki esp/v2.efi 2>&1 | tail -1 || true; cmp v1.cfs got.cfs; ls -A esp`);
  t.regex(said, /^cfs: cannot write esp\/v2\.efi: No space left on device$/i);
});

test('a stored artifact with a UKI still pulls', async (t) => {
  const w = workspace(t);
  const stored = `${PROJECT}/fixtures/formats/uki-1`;
  const digest = await w.ok(
    `cfs pull oci-archive:${stored}.tar image --store got --uki got.efi --uki-cert ${stored}.crt`,
  );
  t.is(digest, verity(w.read('image')));
  t.deepEqual(w.read('got.efi'), readFileSync(`${stored}.efi`));
});

test('gc and cull keep the objects of the booted image, even once its name is gone', async (t) => {
  const w = await twoVersions(t);
  linkSync(w.path('v1.cfs'), w.path('objects/booted.cfs'));
  const has = (version) => checkedObjects(w.path('objects')).includes(objectOf(noise(5000, version)));
  await w.sh('rm v1.cfs; cfs store gc objects v2.cfs --min-age 0');
  t.deepEqual([has(1), has(2)], [true, true]);
  await w.run('cfs store cull objects --brun 99 --bcull 98 --bstop 97');
  await w.sh('cfs store gc objects --all --min-age 0; cfs verify objects/booted.cfs --store objects');
  t.deepEqual([has(1), has(2)], [true, false]);
  t.like(await w.json('cfs store verify objects'), { exitCode: 0, strays: { length: 0 } });
});
