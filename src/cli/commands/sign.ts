// The command `cfs sign`.
import { sign } from '../../api/sign.js';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { isTokenUri } from '../../formats/signature/token-uri.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { expectedPin, hash, json, keyFlags } from '../arguments/flags.js';
import { isStandardOutput } from '../terminal/output.js';

export default command({
  summary: 'Sign an image\'s digest, in the same format as "fsverity sign"',
  description:
    'Give either --key or --signer. The signature is checked against the certificate before it is written. Put the passphrase of an encrypted key, or the PIN of a PKCS #11 token, in the environment variable CFS_KEY_PASSPHRASE. A --signer program is run with no arguments, and with the name of the hash algorithm in CFS_SIGN_HASH.',
  examples: [
    'cfs sign image.cfs --key key.pem --cert cert.pem',
    "cfs sign image.cfs --key 'pkcs11:token=release;object=os' --cert cert.pem",
    'cfs sign image.cfs --signer ./sign-with-kms --cert cert.pem',
  ],
  args: { image: required('the image file') },
  flags: {
    ...keyFlags,
    'pkcs11-keyid': Flags.string({
      summary: 'The same as --key with a pkcs11: URI, as "fsverity sign" spells it',
      helpValue: 'URI',
      option: false,
    }),
    signature: Flags.string({
      summary: 'The signature file to write (default: IMAGE.sig)',
      helpValue: 'FILE',
    }),
    hash: {
      ...hash("The hash algorithm for the image's digest (default: the one that the image was built with)"),
      aliases: ['hash-alg'],
    },
    pin: expectedPin,
    json,
  },
  async run({ args, flags, options }, out) {
    const { 'pkcs11-keyid': keyId, key = keyId, signature } = flags;
    if (keyId !== undefined && (flags.key !== undefined || !isTokenUri(keyId)))
      throw invalidOption('--pkcs11-keyid takes a URI that starts with pkcs11:, in place of --key');
    if (signature !== undefined && isStandardOutput(signature))
      throw invalidOption('--signature needs a file, because the digest goes to standard output');
    const result = await sign(args.image, { ...options, key, passphrase: process.env.CFS_KEY_PASSPHRASE });
    out.summarise(`wrote ${showText(result.signature)}`);
    return out.report(result, () => [result.digest]);
  },
});
