// The public function `seal`.
import { invalidOption } from '../base/errors.js';
import { showText } from '../base/escape.js';
import { checkContainerDestination } from '../build/export/container/writer.js';
import { withReading, type PlanRequest } from '../build/pipeline/read.js';
import { sealContainer } from '../build/seal/container.js';
import { wishOfParts, type GivenParts } from '../build/seal/parts.js';
import { sealTree } from '../build/seal/tree.js';
import type { SealResult, UkiRequest } from '../build/seal/uki.js';
import { resolveSource } from '../build/source-table.js';
import type { LayerEntries } from '../build/sources/oci/layer-entries.js';
import type { Input, Source } from '../build/sources/source.js';
import { hasTransport } from '../formats/input/container-name.js';
import { profileOf } from '../formats/options/profiles.js';
import { flagsFor, OPTION_NAMES } from '../formats/options/rules.js';
import { openSigningKey, withKeyDefaults, type KeyOptions } from '../formats/signature/signing-key.js';
import { isTokenUri } from '../formats/signature/token-uri.js';
import type { StorePaths } from '../store/reader.js';
import { refuseOstreeRepository } from '../store/repository/recognise.js';
import { checkDistinct, realPath } from '../system/files/filesystem.js';
import { checkDestination } from '../system/files/output-file.js';
import { withoutUrl } from '../system/streams/given-streams.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, KEY_OPTIONS, PATH, TEXT, TEXTS } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface SealOptions extends PinnedOptions, KeyOptions, GivenParts {
  /** Kernel arguments, which follow those of kargs.d and the digest. */
  karg?: string | readonly string[] | undefined;
  /** Leave the kernel inside the UKI unsigned, if it is so. */
  noSignKernel?: boolean | undefined;
  /** For a UKI: where the data of an image or a dump is. */
  store?: StorePaths | undefined;
  /** For a UKI: a file that gets the tree's systemd-boot, signed. */
  bootLoader?: string | undefined;
  /** For a container image: let it boot on a filesystem with no fs-verity, which seals nothing. */
  allowMissingVerity?: boolean | undefined;
  /** For a container image: name the digests of formats 1 and 2. */
  bothFormats?: boolean | undefined;
}

const checkSealCall = argumentChecker<SealOptions>('seal', [SOURCE, PATH], {
  ...PINNED_OPTIONS,
  ...KEY_OPTIONS,
  kernelDir: TEXT,
  stub: TEXT,
  karg: TEXTS,
  noSignKernel: FLAG,
  store: TEXTS,
  bootLoader: TEXT,
  allowMissingVerity: FLAG,
  bothFormats: FLAG,
});

/** The options in which hosts differ. A host applies no other to the layers. */
const OF_HOSTS = ['platform', 'hash', 'formatVersion', 'keepUserXattrs', 'composefsRs'];

/** The request for the digest that a host computes. */
function asHostReads(source: Source, request: PlanRequest, options: SealOptions): PlanRequest {
  if (!source.platforms)
    throw invalidOption(
      `${showText(source.name)} is no container image; "cfs export" makes one of it, or name a file as the destination to get only its UKI`,
    );
  const names = OPTION_NAMES.filter((name) => !OF_HOSTS.includes(name));
  const [other] = flagsFor(request.image, names).filter((flag) => flag !== '--profile=bootc');
  if (other !== undefined)
    throw invalidOption(
      `bootc hashes the layers as they are, so ${other} does not apply; "cfs export" can apply it first`,
    );
  if (options.bootLoader !== undefined)
    throw invalidOption('--boot-loader is for a UKI in a file; a container image keeps systemd-boot inside');
  if (options.bothFormats && (request.image.formatVersion ?? 1) !== 1)
    throw invalidOption('--both-formats takes no --format-version');
  if (options.allowMissingVerity)
    request.run.onWarning?.(
      'with --allow-missing-verity, the machine does not check its files against the digest',
    );
  return { ...request, image: { ...request.image, profile: 'bootc' }, sourceDateEpoch: undefined };
}

function checkFileOutputs(source: Source, uki: string, request: PlanRequest, options: SealOptions): void {
  const { bootLoader, key, cert, signer, stub, pin } = options;
  if (options.allowMissingVerity || options.bothFormats)
    throw invalidOption(
      '--allow-missing-verity and --both-formats are for bootc, so they need a container image as the destination',
    );
  if (profileOf(request.image).sealsCommits)
    throw invalidOption('with ostree, the digest is in a commit and not in a UKI');
  if (uki !== '-' && !/\.efi$/i.test(uki))
    throw invalidOption(
      'the destination is a file that ends in .efi, oci:PATH[:TAG], oci-archive:PATH[:TAG] or docker://HOST/NAME[:TAG]',
    );
  if (bootLoader !== undefined && (bootLoader === '-' || realPath(bootLoader) === realPath(uki)))
    throw invalidOption('--boot-loader needs a file of its own');
  for (const output of bootLoader === undefined ? [uki] : [uki, bootLoader]) {
    checkDestination(output);
    refuseOstreeRepository(output);
    if (output !== '-' && source.pathInTree?.(output) !== undefined)
      throw invalidOption(`${showText(output)} lies in the source, whose digest it would change`);
    for (const input of [source.path, key, cert, signer, stub, pin])
      if (typeof input === 'string' && !isTokenUri(input)) checkDistinct(input, output);
  }
}

/**
 * Builds and signs the unified kernel image (UKI) that boots a tree by its digest. With `oci:`, `oci-archive:` or
 * `docker://` in front, the destination is the source's container image, sealed for bootc. Any other is the UKI's file.
 */
export async function seal(
  input: Input,
  output: string | URL,
  options: SealOptions = {},
): Promise<SealResult> {
  options = checkSealCall(input, output, options);
  const [source, destination] = [resolveSource(input), withoutUrl(output)];
  const isContainer = hasTransport(destination);
  const pinned = await pinnedRequestOf(source, options, 'nothing was sealed');
  const request = isContainer ? asHostReads(source, pinned, options) : pinned;
  if (isContainer) checkContainerDestination(destination, source);
  else checkFileOutputs(source, destination, request, options);

  const { key, signer, cert, pkcs11Module, pkcs11Engine, kernelDir, stub } = options;
  const hasKey = (key ?? signer ?? cert ?? pkcs11Module ?? pkcs11Engine) !== undefined;
  const given: UkiRequest = {
    key: hasKey ? await openSigningKey(withKeyDefaults(options), request.run) : undefined,
    kargs: [options.karg ?? []].flat(),
    signKernel: !options.noSignKernel,
    kernelDir,
    stub,
  };
  const entries: LayerEntries[] = [];
  const needs: Partial<PlanRequest> = {
    stores: [options.store ?? []].flat(),
    wish: (file, kept) => wishOfParts(file, kept) || (request.wish?.(file, kept) ?? false),
    onLayer: isContainer ? (layer) => entries.push(layer) : undefined,
  };
  const { allowMissingVerity = false, bothFormats = false, bootLoader } = options;
  return withReading(source, { ...request, ...needs }, (reading) =>
    isContainer
      ? sealContainer(reading, entries, request, { ...given, destination, allowMissingVerity, bothFormats })
      : sealTree(reading, request, given, { uki: destination, bootLoader }),
  );
}
