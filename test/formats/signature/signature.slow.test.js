import { needs } from '../../helpers/needs.js';
import { verify } from '../../../dist/index.js';
import { writeFiles } from '../../helpers/data.js';
import { certificate, isolated, pushed, withRegistry } from '../../helpers/registry-setting.js';

for (const [kind, key] of [
  ['RSA', 'rsa:2048'],
  ['ECDSA', undefined],
]) {
  needs('openssl', 'fsverity')(
    `${kind}: openssl accepts our signatures, and we accept those of fsverity and openssl`,
    async (t) => {
      const w = isolated(t);
      writeFiles(w, 'tree', 1);
      await w.ok('cfs build tree image');
      await certificate(w, 'a', key);
      for (const hash of ['sha256', 'sha512']) {
        await w.ok(`cfs sign image --key a.key --cert a.crt --hash ${hash}`);
        w.write(
          'signed',
          Buffer.from(
            await w.ok(`fsverity digest --compact --for-builtin-sig --hash-alg=${hash} image`),
            'hex',
          ),
        );
        await w.sh(`openssl smime -verify -binary -inform DER -in image.sig -content signed -certfile a.crt -CAfile a.crt -out /dev/null
      fsverity sign --hash-alg=${hash} --key=a.key --cert=a.crt image theirs
      openssl smime -sign -binary -outform DER -in signed -signer a.crt -inkey a.key -out attributes`);
        if (kind === 'RSA') t.deepEqual(w.read('image.sig'), w.read('theirs'));
        for (const signature of ['image.sig', 'theirs', 'attributes'])
          t.like(
            await w.json(`cfs verify image --cert a.crt --signature ${signature}`),
            { ok: true, checks: { signature: 'passed' } },
            signature,
          );
      }
      const good = w.read('theirs');
      for (let at = 1; at <= 60; at++) {
        const bad = Buffer.from(good);
        bad[bad.length - at] ^= 1;
        t.false(
          (
            await verify(w.path('image'), {
              cert: w.path('a.crt'),
              signature: w.write('bad', at % 2 ? bad : good.subarray(0, -at)),
            })
          ).ok,
        );
      }
    },
  );
}

/** A pushed image, the keys `a` and `b`, and the image's signature by `b` in `foreign`. */
async function pushedWithKeys(t) {
  const { w, name, digest } = await pushed(t);
  await Promise.all([certificate(w, 'a'), certificate(w, 'b')]);
  await w.sh('cfs sign v1.cfs --key b.key --cert b.crt --signature foreign; mkdir mnt');
  return { w, name, digest };
}

needs('openssl')('a key is refused with the certificate of another', async (t) => {
  const w = isolated(t);
  await w.sh('mkdir tree; cfs build tree v1.cfs');
  await Promise.all([certificate(w, 'a'), certificate(w, 'b')]);
  await w.fails('cfs sign v1.cfs --key b.key --cert a.crt', 2, /is not the certificate of the key/);
});

withRegistry('openssl')(
  'a wrong, missing or foreign signature exits with 1 before anything is fetched or mounted',
  async (t) => {
    const { w, name } = await pushedWithKeys(t);
    await w.sh('cfs build tree other.cfs --use-epoch; cfs sign other.cfs --key a.key --cert a.crt');
    for (const [flag, message] of [
      ['', /there is no signature/],
      [' --signature other.cfs.sig', /is not of this image/],
      [' --signature foreign', /was not made with the certificate/],
    ]) {
      await w.ok(`cfs push v1.cfs ${name}:v1 --store objects${flag}`);
      await w.fails(`cfs pull ${name}:v1 got.cfs --store got --cert a.crt`, 1, message);
      await w.fails(`cfs push v1.cfs ${name}:v2 --store objects --cert a.crt${flag}`, 1, message);
      await w.fails(`cfs mount v1.cfs mnt --store objects --cert a.crt${flag}`, 1, message);
      t.like(await w.json(`cfs verify v1.cfs --cert a.crt${flag}`), {
        exitCode: 1,
        checks: { signature: 'failed' },
      });
      t.deepEqual([w.exists('got'), w.exists('got.cfs')], [false, false]);
    }
  },
);

withRegistry('openssl')('a file that is no signature is refused as one', async (t) => {
  const { w, name } = await pushedWithKeys(t);
  await w.fails(
    `cfs push v1.cfs ${name}:v2 --store objects --signature a.key`,
    2,
    /a.key is not a signature/,
  );
  await w.fails('cfs mount v1.cfs mnt --store objects --cert a.crt --signature a.crt', 1, /is not PKCS/);
});

withRegistry('openssl')(
  'a locked key signs with its passphrase, and the signature travels with the image',
  async (t) => {
    const { w, name, digest } = await pushedWithKeys(t);
    await w.sh(
      `openssl pkey -in a.key -aes128 -passout pass:word -out locked.key; cat b.crt a.crt >both.crt`,
    );
    await w.fails('cfs sign v1.cfs --key locked.key --cert a.crt', 2, /CFS_KEY_PASSPHRASE/);
    await w.sh(
      `CFS_KEY_PASSPHRASE=word cfs sign v1.cfs --key locked.key --cert a.crt; cfs push v1.cfs ${name}:v1 --store objects`,
    );
    t.is(await w.ok(`cfs pull ${name}:v1 got.cfs --store got --cert both.crt`), digest);
    t.deepEqual(w.read('got.cfs.sig'), w.read('v1.cfs.sig'));
    await w.sh(
      `cfs pull ${name}:v1 b.cfs --store got --cert b.crt --signature foreign; cfs verify b.cfs --cert b.crt`,
    );
  },
);

/** `image`, whose files have SHA-512 digests, and the key `a`. */
async function imageOfSha512(t) {
  const w = isolated(t);
  writeFiles(w, 'tree', 1);
  await certificate(w, 'a');
  await w.ok('cfs build tree image --store objects --hash sha512');
  return w;
}

const SHIPPING = [
  'push image oci:layout:v --store objects',
  'push image oci:layout:v --store objects --cert a.crt',
  'pull oci:layout:v one --store got',
  'pull oci:layout:v two --store got --cert a.crt',
  'verify two --cert a.crt',
];

needs('openssl', 'fsverity')("the image's own hash is signed, and ships with no warning of it", async (t) => {
  const w = await imageOfSha512(t);
  const signed = await w.ok('cfs sign image --key a.key --cert a.crt');
  t.is(signed, await w.ok('fsverity digest --compact --hash-alg=sha512 image'));
  for (const command of SHIPPING) t.notRegex((await w.fails(`cfs ${command}`, 0, /^/)).stderr, /refuse/);
});

needs('openssl')(
  'a signature in another hash still verifies, but each step warns of the mount',
  async (t) => {
    const w = await imageOfSha512(t);
    for (const command of ['sign image --key a.key --cert a.crt --hash sha256', ...SHIPPING])
      await w.fails(
        `cfs ${command}`,
        0,
        /signed by its sha256 digest.* will refuse it.*; sign it again with --hash=sha512/,
      );
  },
);
