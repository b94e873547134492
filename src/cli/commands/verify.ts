// The command `cfs verify`.
import { verify } from '../../api/verify.js';
import { plural, showText } from '../../base/escape.js';
import type { VerifyResult } from '../../check/verify/verify-images.js';
import { command } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import {
  certFlag,
  expectedDigest,
  expectedPin,
  hash,
  json,
  signatureFlag,
  stores,
  threads,
} from '../arguments/flags.js';
import { indent, table } from '../terminal/format.js';
import { faultLines, verdict } from '../text/fault.js';

function checkRows({ checks, objects }: VerifyResult, quick: boolean): string[][] {
  const needsStore = objects ? 'an image is not readable' : 'pass --store';
  const of = (count: number): string => `${count} of ${plural(objects?.total ?? 0, 'object')}`;
  const details: Record<keyof typeof checks, [title: string, whyNot: string, counts?: string]> = {
    structure: ['sound image', ''],
    signature: ['signature', 'it is not an image'],
    digest: ['expected digest', 'pass --digest or --pin'],
    canonical: ['canonical bytes', 'the image is damaged'],
    objects: ['objects and sizes', needsStore, plural(objects?.total ?? 0, 'object')],
    contents: [
      'object data',
      quick ? 'because of --quick' : needsStore,
      (['good', 'bad', 'unverifiable'] as const)
        .map((state) => plural(objects?.[state] ?? 0, state, state))
        .join(', '),
    ],
    verity: [
      'kernel fs-verity',
      `pass --require-verity${objects ? `; ${of(objects.withVerity)} have it` : ''}`,
      of(objects?.withVerity ?? 0),
    ],
  };
  return Object.entries(checks).map(([name, state]) => {
    const [title, whyNot, counts] = details[name as keyof typeof checks];
    return [
      title,
      state === 'not-checked' ? `not checked (${whyNot})` : counts ? `${state} (${counts})` : state,
    ];
  });
}

export default command({
  summary: 'Check that images and their objects are intact',
  description:
    'It always checks the structure of each image. With --digest, --pin or --cert it also checks that the image is the one that you expect, and with --store it checks the objects. It lists the checks that it made and those that it skipped. The exit status is 1 if it finds a fault.',
  examples: [
    'cfs verify image.cfs --store objects',
    'cfs verify image.cfs --store objects --pin composefs.lock.json --strict',
  ],
  repeatsLast: true,
  args: { image: required('one or more image files') },
  flags: {
    store: stores,
    digest: expectedDigest,
    pin: expectedPin,
    cert: certFlag,
    signature: signatureFlag,
    quick: Flags.boolean({
      summary: 'Check that each object exists and has the right size, without reading its data',
    }),
    strict: Flags.boolean({
      summary: 'Also fail if rebuilding the image would give other bytes, or if a file in it has no digest',
    }),
    'require-verity': Flags.boolean({
      summary: 'Fail unless each object has fs-verity turned on, with the right digest',
    }),
    hash: hash(
      "The hash algorithm for the image's digest (default: that of --digest or --pin, or else sha256)",
    ),
    threads,
    json,
  },
  async run({ argv, flags, options }, out) {
    const result = await verify(argv, options);
    const { images, faults } = result;
    const heading = images.map(
      ({ image, digest, formatVersion }) =>
        `${showText(image)}${formatVersion === null ? '' : `: format ${formatVersion}, ${result.hash}:${digest}`}`,
    );
    const rows = indent(table(checkRows(result, flags.quick === true)));
    return out.report(result, () => [...faultLines(faults), ...heading, ...rows, verdict(faults)], result.ok);
  },
});
