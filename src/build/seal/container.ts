// Seals a container image for bootc, by adding two layers. The first makes every change that the digest covers. The
// second adds the UKI in /boot, which the digest leaves out.
import { algorithmOf } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { withinFile } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { COMPOSEFS_RS_RELEASES } from '../../formats/options/image-options.js';
import { treeError } from '../../formats/tree/limits.js';
import { plainInode } from '../../formats/tar/writer.js';
import { REGULAR, typeOf } from '../../formats/tree/metadata.js';
import { Row, rowAt, rowsBelow } from '../../formats/tree/row.js';
import { withDestination } from '../../remote/artifact/destination.js';
import { layersIn, readConfig, stepOf, type Config } from '../export/container/config.js';
import { whiteoutOf, type LayerEntry } from '../export/container/pack.js';
import { ContainerWriter } from '../export/container/writer.js';
import { planReading } from '../pipeline/plan.js';
import type { PlanRequest } from '../pipeline/read.js';
import { entriesIn, ukisIn } from '../profiles/boot/boot-files.js';
import { kernelArgument } from '../profiles/boot/kernel-argument.js';
import { LEFTOVER_ENTRY, readSeal } from '../profiles/boot/sealed.js';
import { TreeFiles } from '../profiles/files.js';
import { hasOwnBootFractions } from '../profiles/reshape.js';
import type { LayerEntries } from '../sources/oci/layer-entries.js';
import type { Reading } from '../sources/reading.js';
import { MODULES, PartFinder, placesOf, programOf, textOf, UKI_FOLDER, type Part } from './parts.js';
import { argumentsIn, doubtsOfShells } from './command-line.js';
import { LayerStack } from './stack.js';
import { architectureOf } from './tree.js';
import { UkiMaker, wrongResult, type SealResult, type UkiRequest } from './uki.js';

export interface ContainerSeal extends UkiRequest {
  destination: string;
  allowMissingVerity: boolean;
  /** Name the digests of formats 1 and 2. */
  bothFormats: boolean;
}

const [OLDEST, NEWEST] = [COMPOSEFS_RS_RELEASES[0], COMPOSEFS_RS_RELEASES.at(-1)];

type Change = LayerEntry<Buffer>;

/** A row is a class, so its fields cannot be spread. */
const inodeOf = ({ mode, uid, gid, rdev, size, mtime, xattrs, payload }: Row): Change['inode'] => ({
  mode,
  uid,
  gid,
  rdev,
  size,
  mtime,
  xattrs,
  payload,
});

/** The programs that signing changes, with their new data. */
async function signedAnew(maker: UkiMaker, programs: readonly Part[]): Promise<Change[]> {
  const changes = [];
  for (const program of programs) {
    const [row, data] = [program.row!, await maker.signed(program)];
    if (data !== program.data)
      changes.push({ path: row.path, inode: { ...inodeOf(row), size: data.length }, data });
  }
  return changes;
}

/** Releases of composefs-rs agree on the digest only if /boot and /sysroot have the nanoseconds of /usr. */
function withTimesAgreed(files: TreeFiles): Change[] {
  const [usr, ...others] = ['/usr', '/boot', '/sysroot'].map((path) => {
    const row = files.find(path);
    if (!row?.isDirectory) throw treeError(path, 'bootc needs a directory there; add one to the image');
    return row;
  });
  const { nanoseconds } = usr!.mtime;
  return others
    .filter(({ mtime }) => mtime.nanoseconds !== nanoseconds)
    .map((row) => ({ path: row.path, inode: { ...inodeOf(row), mtime: { ...row.mtime, nanoseconds } } }));
}

/** An addon adds to the command line of any UKI under the same key, so its arguments are judged like ours. */
async function addonsIn(finder: PartFinder): Promise<Part[]> {
  const { tree, reading } = finder;
  const rows = Array.from(
    rowsBelow(tree, [UKI_FOLDER, '/boot/loader/addons']),
    (row) => new Row(tree.table, row),
  );
  const addons = await finder.read(
    rows.filter((row) => typeOf(row) === REGULAR && row.path.endsWith('.addon.efi')),
  );
  for (const addon of addons) {
    const line = textOf(programOf(addon).content('.cmdline')) ?? '';
    const words = withinFile(addon.name, () => argumentsIn([line]));
    for (const doubt of doubtsOfShells(words))
      reading.request.run.onWarning?.(`${showText(addon.name)}: ${doubt}`);
  }
  return addons;
}

function* doubtsOfImage({ parts, words }: UkiMaker, { tree, reading }: PartFinder): Generator<string> {
  if (parts.loaders.length === 0)
    yield 'the image has no systemd-boot in /usr/lib/systemd/boot/efi, so none is signed, and bootc cannot install it';
  if (rowAt(tree, '/usr/bin/bootupctl') !== undefined)
    yield 'the image has bootupd, so bootc installs GRUB unless it is given --bootloader systemd';
  if (![...words.before, ...words.after].includes('rw'))
    yield "the kernel's command line lacks rw, which bootc needs to write /etc and /var; add it to kargs.d, or give --karg rw";
  const { otherPlatforms = [] } = reading.content;
  if (otherPlatforms.length > 0)
    yield `only one platform is sealed and written; the source also has ${show(otherPlatforms.join(', '))}`;
}

/** Judges the finished layers as the newest release would. The digest was computed as by the oldest. */
async function checkResult(stack: LayerStack, maker: UkiMaker, digest: string): Promise<void> {
  const reading = await stack.reading({ composefsRs: NEWEST });
  const tree = await reading.content.tree();
  const { digests, problems } = await readSeal(new TreeFiles(tree, reading, false), {
    hash: algorithmOf(digest),
    isExcluded: () => false,
    warn: () => undefined,
    signatureFault: maker.signatureFault,
  });
  if (problems[0]) throw wrongResult(problems[0]);
  const isAgreed = !hasOwnBootFractions(tree);
  const actual = await (await planReading(reading)).digest();
  if (!isAgreed || actual !== digest || digests.some((one) => one.digest !== digest))
    throw wrongResult(`its layers have the digest ${actual}, and its UKI boots ${digests[0]!.digest}`);
}

/** Adds both layers, and checks the result. */
async function addLayers(
  stack: LayerStack,
  finder: PartFinder,
  given: ContainerSeal,
): Promise<Omit<SealResult, 'container'>> {
  const { tree, reading } = finder;
  const { image, run } = reading.request;
  const files = new TreeFiles(tree, reading, false);
  const times = withTimesAgreed(files);
  const [entry] = entriesIn(files);
  if (entry) throw treeError(entry.path, LEFTOVER_ENTRY);
  const { ukis } = ukisIn(files);
  const addons = await addonsIn(finder);
  const architecture = await architectureOf(finder);
  const parts = await finder.find(architecture, given);

  return closing(new UkiMaker(parts, finder, architecture, given), async (maker) => {
    for (const doubt of doubtsOfImage(maker, finder)) run.onWarning?.(doubt);
    const misplaced = ukis.filter(({ path }) => path.startsWith(MODULES));
    for (const { path } of misplaced)
      run.onWarning?.(
        `${show(path)} is removed, because bootc would take it for a UKI with the wrong digest`,
      );
    // A copy that stayed would be taken for a newer one when a derived image is sealed.
    const inUki = Object.values(placesOf(parts.version))
      .flat()
      .flatMap((path) => files.find(path) ?? []);
    const removals = [...misplaced, ...inUki].map(({ path }) => whiteoutOf(path));
    await stack.add(
      'systemd-boot',
      [...times, ...removals, ...(await signedAnew(maker, parts.loaders))],
      tree,
    );

    const { formatVersion = 1 } = image;
    const { allowMissingVerity, bothFormats } = given;
    const digest = await stack.digest({ composefsRs: OLDEST });
    const ofDigest = bothFormats
      ? [
          kernelArgument(digest, 1, { allowMissingVerity }),
          kernelArgument(await stack.digest({ composefsRs: OLDEST, formatVersion: 2 }), 2, {
            allowMissingVerity,
          }),
        ]
      : [kernelArgument(digest, formatVersion, { profile: 'bootc', allowMissingVerity })];
    const { data, ...facts } = await maker.build(ofDigest);

    const path = `${UKI_FOLDER}/${parts.version}.efi`;
    const stale = ukis.filter((uki) => !misplaced.includes(uki) && uki.path !== path);
    const isThere = parts.oldUki?.name === path && parts.oldUki.program.data.equals(data);
    const changes = [
      ...(isThere ? [] : [{ path, inode: plainInode(REGULAR | 0o644, data.length), data }]),
      ...stale.map((uki) => whiteoutOf(uki.path)),
      ...(await signedAnew(maker, addons)),
    ];
    // /boot must keep the time that the first layer gave it.
    await stack.add(
      'UKI',
      changes.length > 0 ? [...times.filter((one) => one.path === '/boot'), ...changes] : [],
      tree,
    );
    await checkResult(stack, maker, digest);
    return { digest, ...facts, uki: path, signed: given.key !== undefined };
  });
}

function sealedConfig(old: Config, hasHistory: boolean, titles: string[]): Config {
  const steps = titles.map((title) => stepOf(`cfs seal: ${title}`));
  return {
    ...old,
    config: { ...old.config, Labels: { 'containers.bootc': '1', ...old.config?.Labels } },
    // A history with a step too few would put ours beside the wrong layers.
    history: hasHistory ? [...(old.history ?? []), ...steps] : undefined,
  };
}

/** `entries` are those of the source's layers. Nothing is written until the result has passed its check. */
export async function sealContainer(
  reading: Reading,
  entries: LayerEntries[],
  request: PlanRequest,
  given: ContainerSeal,
): Promise<SealResult> {
  const { source, content } = reading;
  const [container, { run }] = [content.container!, request];
  const config = await readConfig(source.name, container);
  const old = withinFile(source.name, () => layersIn(config, container));
  return closing(new LayerStack(reading, entries), async (stack) => {
    if (request.approve) await planReading(await stack.reading(), request);
    const finder = new PartFinder(await content.tree(), reading);
    const result = await withinFile(source.name, () => addLayers(stack, finder, given));
    const titles = stack.added.map(({ title }) => title);
    return withDestination(given.destination, run, async (destination) => {
      const writer = new ContainerWriter(destination, run);
      for (const [at, layer] of container.layers.entries())
        await writer.keep(layer, old[at]!.diffId, source.name);
      for (const layer of stack.added) await writer.add(layer);
      const sealed = sealedConfig(
        config,
        old.every(({ step }) => step),
        titles,
      );
      return { ...result, container: await writer.publish(sealed, container.annotations) };
    });
  });
}
