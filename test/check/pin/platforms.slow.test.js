import test from 'ava';
import { verity } from '../../helpers/data.js';
import { layerBlob, tarOf } from '../../helpers/layers.js';
import { blob, writeIndex } from '../../helpers/oci.js';
import { withFuse } from '../../helpers/serving.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const PIN = 'composefs.lock.json';

/** Writes an index in which each platform has one file with that text. */
function writeImage(w, texts) {
  const manifests = Object.entries(texts).map(([name, data]) => {
    const [os, architecture, variant] = name.split('/');
    const platform = { os, architecture, variant };
    const layers = [layerBlob(w, tarOf([{ name: 'file', data }]))];
    const config = blob(w, 'config.v1+json', platform);
    return { ...blob(w, 'manifest.v1+json', { schemaVersion: 2, config, layers }), platform };
  });
  writeIndex(w, { v: blob(w, 'index.v1+json', { schemaVersion: 2, manifests }) });
}

const FIRST = { 'linux/riscv64': 'r', 'linux/arm/v6': '6', 'linux/arm/v7': '7', 'unknown/unknown': 'note' };

async function pinned(t, flags) {
  const w = workspace(t);
  writeImage(w, FIRST);
  return { w, ...(await w.run(`cfs pin oci:layout:v ${flags}`)) };
}

test('a pin of one platform says so when it is made and checked', async (t) => {
  const { w, stderr } = await pinned(t, '--platform linux/riscv64');
  const warning = /for linux\/riscv64 alone, so linux\/arm\/v6, linux\/arm\/v7 can change unnoticed/;
  t.regex(stderr, warning);
  t.regex((await w.fails('cfs check', 0, warning)).stdout, /^ok: .* for linux\/riscv64$/);
});

test('a pin of all platforms has the digest of each, and build and verify hold to it', async (t) => {
  const { w, stdout } = await pinned(t, '--all-platforms');
  const lines = [];
  for (const platform of ['linux/arm/v6', 'linux/arm/v7', 'linux/riscv64']) {
    await w.sh(`cfs build oci:layout:v image --platform ${platform}; cfs verify image --pin ${PIN}`);
    lines.push(`${verity(w.read('image'))}  ${platform}`);
  }
  t.is(stdout, lines.join('\n'));
  writeImage(w, { ...FIRST, 'linux/arm/v7': 'changed' });
  await w.ok(`cfs build oci:layout:v image --platform linux/arm/v6 --pin ${PIN}`);
  await w.fails(`cfs build oci:layout:v image --platform linux/arm/v7 --pin ${PIN}`, 1, /no image/);
  await w.fails(
    `cfs build oci:layout:v image --platform linux/s390x --pin ${PIN}`,
    2,
    /nothing for linux\/s390x/,
  );
});

test('a change on any platform fails the check, and shows in a diff of the two pins', async (t) => {
  const { w } = await pinned(t, '--all-platforms');
  await w.sh('cfs check; mkdir old; cp composefs.lock.* old');
  writeImage(w, { ...FIRST, 'linux/arm/v7': 'changed' });
  const change = /== linux\/arm\/v7\n[^=]*content: "7" -> "changed"/;
  const { stdout, exitCode } = await w.run('cfs check');
  t.is(exitCode, 1);
  t.regex(stdout, change);
  await w.sh(`cfs check --allow-path /file; ${stdout.split('\n').at(-1)}; cfs check`);
  t.regex((await w.run(`cfs diff old/${PIN} ${PIN}`)).stdout, change);
});

test('a platform that comes or goes fails under any policy, until an update accepts it', async (t) => {
  const { w } = await pinned(t, '--all-platforms');
  writeImage(w, { 'linux/riscv64': 'r', 'linux/arm/v7': '7', 'linux/s390x': 's' });
  t.like(await w.json('cfs check --allow-path /'), {
    exitCode: 1,
    platformChanges: { added: ['linux/s390x'], removed: ['linux/arm/v6'] },
  });
  await w.fails('cfs pin --update', 0, /composefs.lock.linux-arm-v6.manifest is no longer/);
  await w.ok('cfs check');
});

test('the stored pin of format 6 and its packages of format 1 still open', async (t) => {
  const w = workspace(t);
  await w.sh(`cp '${PROJECT}'/fixtures/formats/pin-6* .; mkdir empty`);
  t.like(await w.json('cfs check --pin pin-6.json'), { ok: true, manifest: 'intact' });
  const { packages } = await w.json('cfs diff pin-6.json empty --platform linux/arm64');
  t.like(packages.changes, [{ kind: 'removed', name: 'tool', before: '1:2.0-1', variant: 'arm64' }]);
});

test('two spellings of a platform are one platform', async (t) => {
  const w = workspace(t);
  writeImage(w, { 'linux/arm64/v8': 'old', 'linux/arm': '7' });
  await w.ok('cfs pin oci:layout:v --platform linux/aarch64');
  await w.fails(`cfs diff ${PIN} oci:layout:v`, 0, /so linux\/arm\/v7 can change unnoticed/);
  writeImage(w, { 'linux/arm64/v8': 'new', 'linux/arm': '7' });
  await w.fails('cfs pin --update --all-platforms', 0, /"old" -> "new"/);
  writeImage(w, { 'linux/arm64': 'new', 'linux/arm/v7': '7' });
  await w.ok('cfs check');
  writeImage(w, { 'linux/arm64': 'new', 'linux/arm64/v8': 'other', 'linux/arm/v7': '7' });
  await w.fails('cfs check', 0, /2 images for linux\/arm64, and a pin holds only one/);
});

test("no advice would replace a pin of all platforms with one platform's tree", async (t) => {
  const { w } = await pinned(t, '--all-platforms');
  await w.ok('cfs build oci:layout:v image --platform linux/arm/v6');
  t.like(await w.json('cfs check image --platform linux/riscv64'), { ok: false, accept: null });
});

withFuse()(
  "mount takes this machine's platform from a pin of all, and refuses another's image",
  async (t) => {
    const w = workspace(t);
    writeImage(w, { 'linux/amd64': 'x64', 'linux/arm64': 'arm64', 'linux/s390x': 'other' });
    await w.sh(`cfs pin oci:layout:v --all-platforms; mkdir mnt objects
  cfs build oci:layout:v own; cfs build oci:layout:v other --platform linux/s390x`);
    const mount = (image) => `cfs mount ${image} mnt --fuse --store objects --pin ${PIN}`;
    const output = await w.unshared(`${mount('own')} 2>log; cat mnt/file; umount mnt
  ${mount('other')} 2>log && umount mnt || echo " $?"`);
    t.is(output, `${process.arch} 1`);
    t.regex(w.text('log'), new RegExp(`wrong digest.* ${verity(w.read('own'))} was expected`));
  },
);
