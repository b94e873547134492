// Seals any tree: writes the UKI that boots its image, for a machine with no bootc.
import { chosenHash } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { invalidOption, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { ownHashOf } from '../../formats/tree/hashes.js';
import { treeError } from '../../formats/tree/limits.js';
import type { Row } from '../../formats/tree/row.js';
import { OutputFile, writeWholeFile } from '../../system/files/output-file.js';
import { paced } from '../../system/process/pace.js';
import { verityDigest } from '../../system/verity/hasher.js';
import { platformIn, platformOfTree, readConfig } from '../export/container/config.js';
import { planReading } from '../pipeline/plan.js';
import type { PlanRequest } from '../pipeline/read.js';
import { bootDigestsOf } from '../profiles/boot/boot-digests.js';
import { parsePlatform } from '../sources/oci/platform.js';
import type { Reading } from '../sources/reading.js';
import { PartFinder, refusal } from './parts.js';
import { UkiMaker, wrongResult, type SealResult, type UkiRequest } from './uki.js';

export interface TreeOutputs {
  uki: string;
  /** Where the tree's systemd-boot goes, signed. */
  bootLoader: string | undefined;
}

/** What the container image says, or else the user, or else the tree's own shell. */
export async function architectureOf(finder: PartFinder): Promise<string> {
  const { source, content, request, data } = finder.reading;
  const stated = content.container && platformIn(await readConfig(source.name, content.container));
  if (stated || request.image.platform !== undefined || !data.isHeld)
    return (stated ?? parsePlatform(request.image.platform)).architecture;
  const read = async (file: Row): Promise<Buffer> => (await finder.read([file]))[0]!.data;
  return (await platformOfTree(finder.tree, read)).architecture;
}

export async function sealTree(
  reading: Reading,
  request: PlanRequest,
  given: UkiRequest,
  outputs: TreeOutputs,
): Promise<SealResult> {
  const { source, data } = reading;
  const { image, run } = reading.request;
  const planned = await planReading(reading, request);
  const tree = await planned.tree();
  const { table } = tree;
  if (!data.isHeld && table.externalFiles().length > 0)
    throw invalidOption(`${showText(source.name)} does not hold its kernel's data, so --store is needed`);
  reading.request.exclusion?.warnOfUnused(run);
  // The machine turns fs-verity on with the hash that the image was built with.
  const hash = chosenHash({ hash: image.hash ?? (planned.wasImage ? ownHashOf(table) : undefined) });
  const digest = await paced(verityDigest(planned.chunks(), hash), run);

  const maker = await withinFile(source.name, async () => {
    const bare = table.externalFiles().find((row) => table.digestLength[row] === 0);
    if (bare !== undefined)
      throw treeError(
        table.path(bare),
        'it has no digest, so a sealed boot cannot read it; build the image from its files',
      );
    const finder = new PartFinder(tree, reading);
    const architecture = await architectureOf(finder);
    const parts = await finder.find(architecture, given);
    if (outputs.bootLoader !== undefined && parts.loaders.length === 0)
      throw refusal(
        'it has no systemd-boot in /usr/lib/systemd/boot/efi for --boot-loader; install that in it',
      );
    return new UkiMaker(parts, finder, architecture, given);
  });
  return closing(maker, async () => {
    const { data: uki, ...facts } = await maker.build([`composefs=${digest}`]);
    const [booted] = bootDigestsOf(uki, hash, () => undefined);
    const fault = booted?.digest === digest ? maker.signatureFault?.(uki) : 'the UKI names another digest';
    if (fault) throw wrongResult(fault);
    await OutputFile.with(outputs.uki, run, async (file) => {
      await file.write(uki);
      if (outputs.bootLoader !== undefined)
        await writeWholeFile(outputs.bootLoader, [await maker.signed(maker.parts.loaders[0]!)], run);
      await file.commit();
    });
    return { digest, ...facts, uki: outputs.uki, signed: given.key !== undefined };
  });
}
