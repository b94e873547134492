// What we export and seal, as the real cfsctl takes it.
import { exportImage } from '../../../dist/index.js';
import { versionsOfTree } from '../../helpers/changing-tree.js';
import { needs } from '../../helpers/needs.js';
import { certificate } from '../../helpers/registry-setting.js';
import { bootcImage, KARGS } from '../../helpers/sealing.js';
import { workspace } from '../../helpers/workspace.js';

const CFSCTL = `'${process.env.REFERENCE_BIN}/cfsctl' --repo repo`;
const pull = (image) => `rm -rf repo; ${CFSCTL} init --insecure >&2; ${CFSCTL} oci pull ${image} v >&2`;
const test = needs('cfsctl in REFERENCE_BIN', 'openssl', 'sbverify', 'umoci');

test("each exported version has its tree's digest", async (t) => {
  const w = workspace(t);
  const image = `oci:${w.path('out')}:v`;
  let base;
  for (const tar of versionsOfTree(11, 60)) {
    await exportImage(w.write('tree.tar', tar), image, { base, maxLayers: 12 });
    base = image;
    t.is(
      await w.sh(`${pull(image)}; ${CFSCTL} oci compute-id v`),
      await w.ok('cfs digest tree.tar --profile container'),
    );
  }
});

test('a sealed image, and one that is derived from it, are ready to boot', async (t) => {
  const w = workspace(t);
  await certificate(w, 'db', 'rsa:2048');
  const policy = 'etc/selinux/t/contexts/files/file_contexts';
  const source = bootcImage(w, {
    'etc/selinux/config': 'SELINUXTYPE=t\n',
    [policy]: '/.* u:object_r:a_t:s0\n/usr/lib/systemd/.* u:object_r:b_t:s0\n',
  });
  w.write(`more/${KARGS}/20.toml`, 'kargs = ["quiet"]\n');
  for (const from of [source, 'oci:out:derived']) {
    const digest = await w.ok(`cfs seal ${from} oci:out:sealed --key db.key --cert db.crt`);
    const answer = await w.sh(`${pull('oci:out:sealed')}; rm -rf boot; mkdir boot
      ${CFSCTL} oci prepare-boot --bootdir boot v >&2; sbverify --cert db.crt boot/EFI/Linux/6.12.efi
      ${CFSCTL} oci compute-id --bootable v
      tar -C more -cf more.tar usr; umoci raw add-layer --image out:sealed --tag derived more.tar`);
    t.is(answer, `Signature verification OK\n${digest}`);
  }
});
