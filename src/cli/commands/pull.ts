// The command `cfs pull`.
import { pull } from '../../api/pull.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import {
  certFlag,
  expectedDigest,
  expectedPin,
  json,
  limitFlags,
  limitOptions,
  networkFlags,
  threads,
  verity,
} from '../arguments/flags.js';
import { formatAmount, formatBytes } from '../terminal/format.js';
import { fetchLines } from '../text/fetch.js';

export default command({
  summary: 'Download a pushed image, and the objects that the store lacks for it',
  description:
    'It gets what cfs push published. It checks the image first, then downloads the objects, and writes IMAGE only when the store has them all. If the image was pushed with a signature, that is saved as IMAGE.sig. It removes no objects, so the only limits that affect it are --bstop and --fstop. The exit status is 1 if the digest or the signature is wrong, or if an object cannot be downloaded.',
  examples: [
    'cfs pull docker://registry.example.com/app:v2 v2.cfs --store objects --pin v2.json',
    'cfs pull oci-archive:update.tar v2.cfs --store objects --base v1.cfs --cert cert.pem',
  ],
  args: {
    source: required(
      'where the image was pushed: docker://HOST/NAME[:TAG|@DIGEST], oci:PATH[:TAG] or oci-archive:PATH[:TAG]',
    ),
    image: required('the image file to write'),
  },
  flags: {
    store: Flags.required(
      Flags.string({ summary: 'The store directory that receives the objects', helpValue: 'DIR' }),
    ),
    base: Flags.string({
      summary:
        'The older image that this machine has, for patches to start from (default: IMAGE, if it exists)',
      helpValue: 'FILE',
    }),
    digest: expectedDigest,
    pin: expectedPin,
    cert: certFlag,
    signature: Flags.string({
      summary:
        'The signature file to check with --cert (default: the signature that was pushed with the image)',
      helpValue: 'FILE',
    }),
    uki: Flags.string({
      summary:
        'Write the UKI that was pushed with the image to this file, after checking that it boots the image',
      helpValue: 'FILE',
    }),
    'uki-cert': Flags.string({
      summary:
        'Require that the UKI is signed for Secure Boot under this certificate, which vouches for the image too',
      helpValue: 'FILE',
    }),
    verity: verity(
      'Turn fs-verity on for the objects and the image; try goes on where that fails (default: try)',
    ),
    ...networkFlags,
    ...limitFlags,
    threads,
    json,
  },
  async run({ args, flags, options }, out) {
    const result = await pull(args.source, args.image, { ...options, ...limitOptions(flags) });
    const { patched, bytesReceived } = result;
    const lines = [
      ...fetchLines({ ...result, dryRun: false }),
      `downloaded ${formatBytes(bytesReceived)}${patched.objects > 0 ? `, with patches for ${formatAmount(patched)}` : ''}`,
    ];
    if (result.ok) lines.forEach((line) => out.summarise(line));
    return out.report(
      result,
      () => (result.ok ? [result.digest] : [...lines, 'no image was written']),
      result.ok,
    );
  },
});
