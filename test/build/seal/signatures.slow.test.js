// Secure Boot signatures on systemd's real programs. sbverify and osslsigncode judge ours, and we judge theirs.
import { readFileSync } from 'node:fs';
import { needs } from '../../helpers/needs.js';
import { certificate, isolated, registryIn, SKOPEO } from '../../helpers/registry-setting.js';
import { bootcImage, efiProgram, LOADER, STUB, UKI } from '../../helpers/sealing.js';

const withJudges = (...more) =>
  needs('openssl', 'sbverify', 'osslsigncode', 'objcopy', "systemd's stub", ...more);
const ADDON = 'boot/EFI/Linux/6.12.efi.extra.d/debug.addon.efi';

async function realImage(t, changes) {
  const w = isolated(t);
  await certificate(w, 'db', 'rsa:2048');
  const real = Object.fromEntries([STUB, LOADER].map((path) => [path, readFileSync(`/${path}`)]));
  return { w, source: bootcImage(w, { ...real, [ADDON]: efiProgram([['.cmdline', 'debug']]), ...changes }) };
}

/** Both judges' answers on every program of a sealed image. */
const verdicts = (w, image, cert) =>
  w.sh(`cfs cat ${image} ${UKI} >uki; cfs cat ${image} /${LOADER} >loader; cfs cat ${image} /${ADDON} >addon
    objcopy --dump-section .linux=kernel uki copy
    for file in uki loader addon kernel; do
      sbverify --cert ${cert} $file 2>&1 | tail -1; osslsigncode verify -CAfile ${cert} $file 2>&1 | tail -1
    done | sort -u`);
const GOOD = 'Signature verification OK\nSucceeded';

withJudges(
  'softhsm2-util',
  'pkcs11-tool',
  'the PKCS #11 engine',
)('a key in a file, in a token or behind a program gives one image', async (t) => {
  const { w, source } = await realImage(t);
  w.env.SOFTHSM2_CONF = w.write('softhsm.conf', `directories.tokendir = ${w.path('tokens')}\n`);
  w.write('signer', '#!/bin/sh\nopenssl dgst -$CFS_SIGN_HASH -sign db.key | base64\n');
  await w.sh(`module=/usr/lib/softhsm/libsofthsm2.so; export CFS_KEY_PASSPHRASE=1234
    mkdir tokens; softhsm2-util --init-token --free --label db --pin 1234 --so-pin 00000000; chmod +x signer
    openssl pkey -in db.key -outform DER -out key.der; openssl pkey -in db.key -aes128 -passout pass:1234 -out locked.key
    pkcs11-tool --module $module --login --pin 1234 --id 01 --write-object key.der --type privkey --usage-sign
    cfs seal ${source} oci-archive:file.tar --key db.key --cert db.crt
    for key in '--key locked.key' '--signer ./signer' "--key pkcs11:token=db --pkcs11-module $module"; do
      cfs seal ${source} oci-archive:other.tar $key --cert db.crt; cmp file.tar other.tar
    done`);
  t.is(await verdicts(w, 'oci-archive:file.tar', 'db.crt'), GOOD);
  t.is(
    await w.ok('sbverify --cert db.crt uki', { all: true }).then((text) => text.trim()),
    'Signature verification OK',
  );
});

withJudges()('ECDSA signs with a warning, and a new key replaces the old signatures', async (t) => {
  const { w, source } = await realImage(t);
  await certificate(w, 'curve');
  const { stderr } = await w.run(`cfs seal ${source} oci:out:first --key curve.key --cert curve.crt`);
  t.regex(stderr, /the key is ECDSA/);
  t.is(await verdicts(w, 'oci:out:first', 'curve.crt'), GOOD);
  await w.sh(
    `cfs seal oci:out:first oci:out:second --key db.key --cert db.crt; cfs cat oci:out:second /${LOADER} >loader`,
  );
  t.is(
    await w.sh('sbverify --list loader 2>/dev/null | grep -c ^signature; sbverify --cert db.crt loader'),
    '1\nSignature verification OK',
  );
});

withJudges()(
  'the copy of systemd-boot that bootctl prefers is signed too, and the kernel only by default',
  async (t) => {
    const { w, source } = await realImage(t, { [`${LOADER}.signed`]: efiProgram([['.text', 'theirs']]) });
    await w.sh(`cfs seal ${source} oci:out --key db.key --cert db.crt --no-sign-kernel; cfs cat oci:out ${UKI} >uki
    cfs cat oci:out /${LOADER}.signed >loader; sbverify --cert db.crt loader; objcopy --dump-section .linux=kernel uki copy`);
    t.regex((await w.run('sbverify --list kernel', { all: true })).all, /No signature table/);
  },
);

withJudges('sbsign')(
  "we take the other programs' signatures, through a chain too, and no changed file",
  async (t) => {
    const { w, source } = await realImage(t);
    await certificate(w, 'other', 'rsa:2048');
    await w.sh(`cfs build ${source} image --store store; cfs seal image plain.efi --store store
    openssl req -newkey rsa:2048 -nodes -subj /CN=leaf -keyout leaf.key | openssl x509 -req -CA db.crt -CAkey db.key -out leaf.crt
    sbsign --key db.key --cert db.crt --output sbsign.efi plain.efi
    osslsigncode sign -h sha256 -key db.key -certs db.crt -in plain.efi -out ossl.efi
    sbsign --key other.key --cert other.crt --output other.efi plain.efi; sbsign --key db.key --cert db.crt --output second.efi other.efi
    cfs seal image leaf.efi --store store --key leaf.key --cert leaf.crt; sbverify --cert db.crt leaf.efi
    openssl req -new -key other.key -subj /CN=old | openssl x509 -req -signkey other.key -out old.crt
    openssl req -new -key leaf.key -subj /CN=leaf | openssl x509 -req -CA old.crt -CAkey other.key -out leaf.crt
    sbsign --key leaf.key --cert leaf.crt --output old.efi plain.efi; cfs check image --uki old.efi --cert old.crt`);
    const problemOf = async (file) =>
      (await w.json(`cfs check image --uki ${file} --cert db.crt`)).problems[0];
    for (const file of ['sbsign.efi', 'ossl.efi', 'second.efi', 'leaf.efi'])
      t.is(await problemOf(file), undefined);
    t.regex(await problemOf('other.efi'), /signed by CN=other/);

    const signed = w.read('sbsign.efi');
    const [padded, tableSize] = [Buffer.concat([signed, Buffer.alloc(8)]), signed.readUInt32LE(0x3c) + 172];
    padded.writeUInt32LE(signed.readUInt32LE(tableSize) + 8, tableSize);
    const flipped = (at) => Buffer.from(signed).fill(signed[at] ^ 1, at, at + 1);
    for (const [data, pattern] of [
      [flipped(signed.indexOf('ID=demo')), /changed since it was signed/],
      [flipped(signed.length - 30), /signature is damaged/],
      [flipped(signed.indexOf('0609608648016503040201', 'hex') + 10), /signature is damaged/],
      [signed.subarray(0, -8), /truncated/],
      [Buffer.concat([signed, Buffer.alloc(8)]), /do not end where the file does/],
      [padded, /do not fill their table/],
    ]) {
      w.write('changed.efi', data);
      t.regex(await problemOf('changed.efi'), pattern);
    }
  },
);

withJudges('skopeo', 'docker-registry')(
  'an image is sealed from a registry and from Docker, with no root',
  async (t) => {
    const { w, source } = await realImage(t);
    const name = `docker://${(await registryIn(t, w, 'registry')).host}/os`;
    await w.sh(
      `${SKOPEO} --format v2s2 ${source} ${name}:v1; ${SKOPEO} ${name}:v1 docker-archive:docker.tar; chmod -R a+rX . ../home`,
    );
    const sealAs = (from, to) => w.ok(`cfs seal ${from} ${to} --key db.key --cert db.crt`, w.unprivileged());
    const digests = [
      await sealAs(`${name}:v1`, `${name}/sealed:v1`),
      await sealAs('docker-archive:docker.tar', 'oci:out:v'),
    ];
    await w.sh(
      `${SKOPEO} ${name}/sealed:v1 docker-archive:one.tar; ${SKOPEO} oci:out:v docker-archive:two.tar`,
    );
    for (const copy of ['one', 'two'])
      t.deepEqual(
        Array(2).fill(await w.ok(`cfs digest docker-archive:${copy}.tar --profile bootc`)),
        digests,
      );
    const layersOf = async (image) =>
      JSON.parse(await w.ok(`skopeo inspect --tls-verify=false ${image}`)).Layers;
    t.deepEqual((await layersOf(`${name}/sealed:v1`)).slice(0, -2), await layersOf(`${name}:v1`));
  },
);
