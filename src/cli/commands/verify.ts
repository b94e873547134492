// The command `cfs verify`.
import { plural, showText } from '../../base/escape.js';
import { CfsCommand } from '../arguments/command.js';
import { Flags, required } from '../arguments/definitions.js';
import { faultLines, verdict } from '../text/fault.js';
import {
  expectedDigest,
  expectedPin,
  hash,
  json,
  stores,
  threads,
  certFlag,
  signatureFlag,
} from '../arguments/flags.js';
import { indent, table } from '../terminal/format.js';
import { verify } from '../../api/verify.js';
import type { VerifyResult } from '../../check/verify/verify-images.js';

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

export default class Verify extends CfsCommand {
  static override summary = 'Check that images and their objects are intact';
  static override description =
    'It always checks the structure of each image. With --digest, --pin or --cert it also checks that the image is the one that you expect, and with --store it checks the objects. It lists the checks that it made and those that it skipped. The exit status is 1 if it finds a fault.';
  static override examples = [
    'cfs verify image.cfs --store objects',
    'cfs verify image.cfs --store objects --pin composefs.lock.json --strict',
  ];
  static override strict = false;
  static override args = { image: required('one or more image files') };
  static override flags = {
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
  };

  async run(): Promise<number> {
    const { argv, flags } = await this.parse(Verify);
    const { store, digest, pin, quick, strict, hash } = flags;
    const result = await verify(argv, {
      ...{ store, digest, pin, quick, strict, hash, cert: flags.cert, signature: flags.signature },
      ...this.runOptions(flags),
      requireVerity: flags['require-verity'],
    });
    const { images, faults } = result;
    const heading = images.map(
      ({ image, digest, formatVersion }) =>
        `${showText(image)}${formatVersion === null ? '' : `: format ${formatVersion}, ${result.hash}:${digest}`}`,
    );
    return this.report(
      flags,
      result,
      () => [
        ...faultLines(faults),
        ...heading,
        ...indent(table(checkRows(result, flags.quick === true))),
        verdict(faults),
      ],
      result.ok,
    );
  }
}
