// An image with a key to sign it, and openssl as the judge of the signature.
import { build, Tree } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { certificate } from '../../helpers/registry-setting.js';

const KINDS = { RSA: 'rsa:2048', ECDSA: undefined };
export const withOpenssl = (...more) => needs('openssl', 'fsverity', ...more);

export async function imageAndKey(t, kind = 'ECDSA') {
  const w = workspace(t);
  await build(new Tree().addFile('f', 'data'), w.path('image'));
  await certificate(w, 'a', KINDS[kind]);
  return w;
}

/** Gives what openssl says of image.sig. */
export async function verdictOfOpenssl(w, hash = 'sha256') {
  w.write(
    'signed',
    Buffer.from(await w.ok(`fsverity digest --compact --for-builtin-sig --hash-alg=${hash} image`), 'hex'),
  );
  const words =
    'smime -verify -binary -inform DER -in image.sig -content signed -certfile a.crt -CAfile a.crt -out /dev/null';
  return (await w.run(`openssl ${words}`)).stderr;
}
export const VERIFIED = 'Verification successful';
