// Signing through a program or a function, and with keys as other tools save them.
import { sign as signWith } from 'node:crypto';
import { chmodSync } from 'node:fs';
import { sign } from '../../../dist/index.js';
import { certificate } from '../../helpers/registry-setting.js';
import { imageAndKey, verdictOfOpenssl, VERIFIED, withOpenssl } from './signing.js';

const program = (w, script) => chmodSync(w.write('signer', `#!/bin/sh\n${script}\n`), 0o755);
const BY_PROGRAM = 'cfs sign image --cert a.crt --signer ./signer';

for (const [form, filter] of [
  ['bytes', 'cat'],
  ['base64', 'base64'],
])
  withOpenssl()(`openssl verifies the signature that a program gives as ${form}`, async (t) => {
    const w = await imageAndKey(t);
    program(w, `openssl dgst -$CFS_SIGN_HASH -sign a.key | ${filter}`);
    await w.ok(`${BY_PROGRAM} --hash sha512`);
    t.is(await verdictOfOpenssl(w, 'sha512'), VERIFIED);
  });

withOpenssl()("a program's signature that ends in a newline is kept whole", async (t) => {
  const w = await imageAndKey(t);
  let signature;
  const signer = (data, hash) => {
    do signature = signWith(hash, data, w.read('a.key'));
    while (signature.at(-1) !== 10);
    return signature;
  };
  await sign(w.path('image'), { cert: w.path('a.crt'), signer, signature: w.path('other') });
  w.write('answer', signature);
  program(w, 'cat answer');
  await w.ok(BY_PROGRAM);
  t.is(await verdictOfOpenssl(w), VERIFIED);
});

withOpenssl()("a function may give ECDSA's two numbers end to end", async (t) => {
  const w = await imageAndKey(t);
  const signer = async (data, hash) =>
    signWith(hash, data, { key: w.read('a.key'), dsaEncoding: 'ieee-p1363' });
  await sign(w.path('image'), { cert: w.path('a.crt'), signer });
  t.is(await verdictOfOpenssl(w), VERIFIED);
});

for (const [fault, script, status, message] of [
  [
    'signs with another key',
    'openssl dgst -sha256 -sign b.key',
    1,
    /are no signature under a.crt, so nothing was written/,
  ],
  ['gives nothing', 'true', 1, /the 0 bytes that the signer gave/],
  ['writes without end', 'exec yes', 2, /the signer .\/signer failed: it wrote far more than a signature/],
  ['fails', 'echo no access >&2; exit 3', 2, /the signer .\/signer failed: no access/],
])
  withOpenssl()(`the old signature stays if the program ${fault}`, async (t) => {
    const w = await imageAndKey(t);
    await certificate(w, 'b');
    w.write('image.sig', 'old');
    program(w, script);
    await w.fails(BY_PROGRAM, status, message);
    t.is(w.text('image.sig'), 'old');
  });

withOpenssl()('a signer that may not be run is named as such', async (t) => {
  const w = await imageAndKey(t);
  w.write('signer', '#!/bin/sh\n');
  await w.fails(BY_PROGRAM, 2, /cannot run .\/signer: permission denied/);
});

withOpenssl()('exactly one of a key and a signer is needed', async (t) => {
  const w = await imageAndKey(t);
  for (const options of [{}, { key: w.path('a.key'), signer: 'cat' }])
    await t.throwsAsync(sign(w.path('image'), { cert: w.path('a.crt'), ...options }), {
      code: 'INVALID_OPTION',
    });
});

for (const [form, kind, script] of [
  ['PKCS #8 in DER', 'RSA', 'openssl pkcs8 -topk8 -nocrypt -in a.key -outform DER'],
  ['encrypted PKCS #8 in DER', 'ECDSA', 'openssl pkcs8 -topk8 -passout pass:secret -in a.key -outform DER'],
  ['PKCS #1 in DER', 'RSA', 'openssl rsa -in a.key -traditional -outform DER'],
  ['SEC 1 in DER', 'ECDSA', 'openssl ec -in a.key -outform DER'],
  ['PEM in UTF-16', 'ECDSA', "sed 's/$/\\r/' a.key | iconv -t UTF-16"],
  ['PEM in UTF-16 with no mark', 'ECDSA', 'iconv -t UTF-16BE a.key'],
])
  withOpenssl()(`a key signs as ${form}`, async (t) => {
    const w = await imageAndKey(t, kind);
    await w.sh(`${script} >saved.key; iconv -t UTF-16 a.crt >saved.crt`);
    await sign(w.path('image'), {
      key: w.path('saved.key'),
      cert: w.path('saved.crt'),
      passphrase: 'secret',
    });
    t.is(await verdictOfOpenssl(w), VERIFIED);
  });

withOpenssl()('an encrypted key in DER asks for its passphrase', async (t) => {
  const w = await imageAndKey(t);
  await w.sh('openssl pkcs8 -topk8 -passout pass:secret -in a.key -outform DER >saved.key');
  await w.fails('cfs sign image --key saved.key --cert a.crt', 2, /it is encrypted, and CFS_KEY_PASSPHRASE/);
});

for (const words of ['image URI --cert a.crt', 'URI --cert a.crt --key a.key'])
  withOpenssl()(`the PIN is hidden in the error of "cfs sign ${words}"`, async (t) => {
    const w = await imageAndKey(t);
    const uri = 'pkcs11:object=key;pin-value=739184;type=private';
    const { exitCode, stderr } = await w.run(['cfs', 'sign', ...words.replace('URI', uri).split(' ')]);
    t.is(exitCode, 2);
    t.regex(stderr, /pin-value=\*\*\*;type/);
    t.notRegex(stderr, /739184/);
  });

withOpenssl()('a key file that holds its certificate needs no --cert, as with fsverity sign', async (t) => {
  const w = await imageAndKey(t);
  await w.fails(
    'cfs sign image --key a.key',
    2,
    /a.key: it holds a key and no certificate; name that with --cert/,
  );
  await w.sh('cat a.key a.crt >both.pem; cfs sign image --key both.pem');
  t.is(await verdictOfOpenssl(w), VERIFIED);
});
