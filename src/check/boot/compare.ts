// Compares a source with the digests that its kernels boot, and looks for the setting that explains a mismatch.
import { algorithmOf, type HashAlgorithm } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { ComposefsError, invalidOption, withinFile } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { withoutWarnings } from '../../base/run.js';
import { checkImageOptions } from '../../build/pipeline/check-options.js';
import { planReading } from '../../build/pipeline/plan.js';
import { checkRequest, readSource, type PlanRequest } from '../../build/pipeline/read.js';
import { checkAndroidPayload } from '../../build/profiles/boot/android.js';
import { bootDigestsOf } from '../../build/profiles/boot/boot-digests.js';
import { isVerityOptional } from '../../build/profiles/boot/kernel-argument.js';
import { readSeal, type Seal } from '../../build/profiles/boot/sealed.js';
import { POLICY_FILES, TreeFiles, UKI_FILES } from '../../build/profiles/files.js';
import type { ProfileOptions } from '../../build/profiles/steps.js';
import type { Wish } from '../../build/sources/kept-files.js';
import type { Reading } from '../../build/sources/reading.js';
import type { Source, SourceKind } from '../../build/sources/source.js';
import type { ComposefsRsRelease } from '../../formats/options/image-options.js';
import { profileOf } from '../../formats/options/profiles.js';
import { hasNewBootRules, NEW_BOOT_RULES, releaseOf } from '../../formats/options/releases.js';
import { flagsFor } from '../../formats/options/rules.js';
import { MAX_UKI } from '../../formats/pe/sections.js';
import type { SignatureCheck } from '../../formats/signature/authenticode.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { ownHashOf } from '../../formats/tree/hashes.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';

export interface CheckBootResult {
  ok: boolean;
  sourceKind: SourceKind;
  files: {
    file: string;
    /** Only for a UKI with profiles, which has an entry here for each. Number 0 boots by default. */
    profile?: { number: number; id: string | null };
    /** As it stands on the command line. */
    argument: string;
    expected: string;
    digest: string;
    /**
     * On a mismatch, the other setting that gives the expected digest. `all` xattrs are what bootc up to 1.16.3 kept.
     * `composefsRs` is there if the digest follows the rules of another release than the chosen one.
     */
    matchesWith: {
      formatVersion: number;
      xattrs: 'capabilities' | 'user' | 'all';
      composefsRs?: ComposefsRsRelease;
    } | null;
  }[];
  /** What else keeps the source from booting as it should. Each starts with a path. */
  problems: string[];
}

type Setting = NonNullable<CheckBootResult['files'][number]['matchesWith']>;

const SETTINGS: Setting[] = (['capabilities', 'user', 'all'] as const).flatMap((xattrs) =>
  [1, 2, 0].map((formatVersion) => ({ formatVersion, xattrs })),
);

/** The source is read once for each hash, and every try shapes a copy. */
class Trials {
  private readonly readings = new Map<HashAlgorithm, Promise<Reading>>();
  private readonly digests = new Map<string, Promise<string>>();

  constructor(
    private readonly source: Source,
    private readonly request: PlanRequest,
  ) {}

  read(hash: HashAlgorithm): Promise<Reading> {
    const { source, request } = this;
    return upsert(this.readings, hash, () =>
      readSource(source, { ...request, image: { ...request.image, hash } }),
    );
  }

  async close(): Promise<void> {
    for (const outcome of await Promise.allSettled(this.readings.values()))
      if (outcome.status === 'fulfilled') await outcome.value.data.close();
  }

  /** What a setting leaves open, the user's own options decide. Profiles mostly share a digest, so each is kept. */
  digest(hash: HashAlgorithm, { xattrs, ...options }: Partial<Setting>): Promise<string> {
    return upsert(this.digests, JSON.stringify([hash, xattrs, options]), async () => {
      const reading = await this.read(hash);
      const { content, request } = reading;
      const whole = await content.tree();
      const copy = Promise.resolve(whole.over(whole.table.copy(whole.table.count)));
      const image: ProfileOptions = { ...request.image, ...options, keepsAllXattrs: xattrs === 'all' };
      if (xattrs) image.keepUserXattrs = xattrs === 'user' && profileOf(image).isForContainers;
      checkImageOptions(image);
      const run = xattrs ? withoutWarnings(request.run) : request.run;
      const trial = {
        ...reading,
        content: { ...content, tree: () => copy },
        request: { ...request, image, run },
      };
      return (await planReading(trial, this.request)).digest();
    });
  }

  async settingFor(expected: string): Promise<Setting | null> {
    const { image } = this.request;
    const composefsRs = hasNewBootRules(image) ? releaseOf({}) : NEW_BOOT_RULES;
    // The releases differ in nanoseconds, which format 2 does not keep.
    const settings = SETTINGS.flatMap((setting): Setting[] =>
      profileOf(image).isForBootc && setting.formatVersion !== 2
        ? [setting, { ...setting, composefsRs }]
        : [setting],
    );
    for (const setting of settings) {
      const digest = await this.digest(algorithmOf(expected), setting).catch((error: unknown) => {
        // A setting under which the tree is refused did not give the digest.
        if (!(error instanceof ComposefsError) || !['INVALID_TREE', 'UNSUPPORTED'].includes(error.code))
          throw error;
      });
      if (digest === expected) return setting;
    }
    return null;
  }
}

/** Reads a UKI or a boot loader entry. `digestsFor` gives its digests as a reader with some hash takes them. */
async function readBootFile(
  { uki: file, signatureFault }: BootFiles,
  { run }: PlanRequest,
): Promise<{
  problems: string[];
  digestsFor: (hash: HashAlgorithm, warn?: (message: string) => void) => Seal['digests'];
}> {
  if (file === undefined) return { problems: [], digestsFor: () => [] };
  const data = await withinFile(file, () => readWholeFile(file, MAX_UKI, 'INVALID_CONFIG', run));
  const fault = signatureFault?.(data);
  return {
    problems: fault ? [`${showText(file)}: ${fault}`] : [],
    digestsFor: (hash, warn) =>
      withinFile(file, () =>
        bootDigestsOf(data, hash, (message) => warn?.(`${showText(file)}: ${message}`)),
      ).map((found) => ({ file, ...found })),
  };
}

/** bootc looks for its boot files in the layers, so no symlink is followed even in a directory. */
async function sealOf(reading: Reading, hash: HashAlgorithm, { signatureFault }: BootFiles): Promise<Seal> {
  const { exclusion, run } = reading.request;
  const files = new TreeFiles(await reading.content.tree(), reading, false);
  if (hasNewBootRules(reading.request.image))
    await withinFile(reading.source.name, () => checkAndroidPayload(files));
  const { digests, problems } = await withinFile(reading.source.name, () =>
    readSeal(files, {
      hash,
      signatureFault,
      isExcluded: (path) => exclusion?.coversWithParents(path.slice(1)) ?? false,
      warn: (message) => run.onWarning?.(message),
    }),
  );
  // bootc makes the image in its repository's format, whichever one the argument names.
  return { digests: digests.map((digest) => ({ ...digest, formatVersion: undefined })), problems };
}

/** The digest of a source that is an image already. That very file boots, so no option may change it. */
async function digestAsItIs(reading: Reading, hash: HashAlgorithm): Promise<string> {
  return (await planReading({ ...reading, request: { ...reading.request, image: { hash } } })).digest();
}

/** What keeps an image with the right digest from booting with those arguments. */
async function problemsOfImage(
  { source, content, request }: Reading,
  wanted: Seal['digests'],
): Promise<string[]> {
  const { table } = await content.tree();
  const [name, hash] = [showText(source.name), ownHashOf(table)];
  if (hash && wanted.some(({ digest }) => algorithmOf(digest) !== hash))
    request.run.onWarning?.(
      `${name} was built with ${hash}, so it boots only if its fs-verity is turned on with the other hash`,
    );
  const bare = table.externalFiles().find((row) => table.digestLength[row] === 0);
  const requiresVerity = wanted.some(({ argument }) => !isVerityOptional(argument));
  return [
    ...(content.isCompressed ? [`${name}: it is compressed, and only the plain image can be mounted`] : []),
    ...(bare !== undefined && requiresVerity
      ? [
          `${show(table.path(bare))}: the image has no digest for it, so a boot that requires fs-verity cannot read it`,
        ]
      : []),
  ];
}

/** `uki` is a UKI or a boot loader entry. With `sealed`, the source's own UKIs count too. */
interface BootFiles {
  uki: string | undefined;
  sealed: boolean | undefined;
  signatureFault?: SignatureCheck | undefined;
}

async function compareTrials(
  trials: Trials,
  asked: BootFiles,
  request: PlanRequest,
): Promise<CheckBootResult> {
  const { image, run } = request;
  const hash = image.hash ?? 'sha512';
  const { digestsFor, problems: ofFile } = await readBootFile(asked, request);
  const [first] = digestsFor(hash);
  const reading = await trials.read(first ? algorithmOf(first.digest) : hash);
  const isImage = reading.content.image !== undefined;
  const ownHash = isImage ? ownHashOf((await reading.content.tree()).table) : undefined;
  const wanted = digestsFor(image.hash ?? ownHash ?? hash, run.onWarning);
  const unused = flagsFor({ ...image, hash: undefined }).filter((flag) => flag !== '--profile=bootc');
  if (isImage && unused.length > 0)
    run.onWarning?.(`an image is checked as it is, so this has no effect: ${unused.join(' ')}`);
  const seal = asked.sealed ? await sealOf(reading, hash, asked) : { digests: [], problems: [] };

  const files = [];
  for (const { file, profile, argument, digest: expected, formatVersion } of [...wanted, ...seal.digests]) {
    const itsHash = algorithmOf(expected);
    if (image.hash && image.hash !== itsHash)
      throw invalidOption(`${showText(file)} has a ${itsHash} digest, so leave out --hash`);
    const digest = isImage
      ? await digestAsItIs(reading, itsHash)
      : await trials.digest(itsHash, { formatVersion: image.formatVersion ?? formatVersion });
    const matchesWith = digest === expected ? null : await trials.settingFor(expected);
    files.push({ file, ...(profile && { profile }), argument, expected, digest, matchesWith });
  }
  const problems = [...ofFile, ...seal.problems, ...(isImage ? await problemsOfImage(reading, wanted) : [])];
  const ok = problems.length === 0 && files.every(({ digest, expected }) => digest === expected);
  return { ok, sourceKind: reading.content.traits.kind, files, problems };
}

export async function compareWithBoot(
  source: Source,
  files: BootFiles,
  request: PlanRequest,
): Promise<CheckBootResult> {
  checkRequest(request);
  const wish: Wish = (file, kept) => (files.sealed && UKI_FILES(file, kept)) || POLICY_FILES(file, kept);
  return closing(
    new Trials(source, { ...request, exclusion: await Exclusion.of(request.image), wish }),
    (trials) => compareTrials(trials, files, request),
  );
}
