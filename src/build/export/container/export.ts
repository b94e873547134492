// Writes a tree as a container image, on the layers of a base if there is one.
import { closing } from '../../../base/closing.js';
import { ComposefsError } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { sum } from '../../../base/lists.js';
import { inBackground, meter, withoutWarnings } from '../../../base/run.js';
import type { Reference } from '../../../formats/input/container-name.js';
import { inventoryOf } from '../../../formats/packages/inventory.js';
import { ownHashOf } from '../../../formats/tree/hashes.js';
import type { Row } from '../../../formats/tree/row.js';
import { withDestination } from '../../../remote/artifact/destination.js';
import { paced } from '../../../system/process/pace.js';
import type { DataReader } from '../../sources/data-reader.js';
import { withContainerImage } from '../../sources/oci/image.js';
import { nameOf } from '../../sources/oci/platform.js';
import type { ExportInput, WrittenContainer } from '../format.js';
import { chooseLayers, readBase, type BaseLayer } from './base.js';
import {
  configFor,
  platformIn,
  platformOfTree,
  readConfig,
  stepOf,
  withoutLayerFacts,
  type Settings,
} from './config.js';
import { itemsOfTree, stacked, type TreeItems } from './items.js';
import { entriesOf, planLayers, type PlannedLayer } from './layers.js';
import { packedSize, packLayers, tarItems } from './pack.js';
import { ContainerWriter } from './writer.js';

interface ContainerRequest {
  settings: Settings;
  base: Reference | undefined;
  maxLayers: number;
}

async function* tarOf(
  layer: Omit<PlannedLayer, 'title'>,
  items: TreeItems,
  reader: DataReader,
): AsyncGenerator<Buffer> {
  for await (const { data } of reader.windows(tarItems(entriesOf(layer, items)))) yield data;
}

/** Sends each layer while the next is made. */
async function addLayers(writer: ContainerWriter, layers: ReturnType<typeof packLayers>): Promise<void> {
  let sending: Promise<void> | undefined;
  try {
    for await (const layer of layers) {
      const before = sending;
      sending = inBackground(
        closing(layer.blob, async () => {
          await before;
          await writer.add(layer);
        }),
      );
      await before;
    }
    await sending;
  } finally {
    await Promise.allSettled([sending]);
  }
}

export async function exportContainer(
  input: ExportInput,
  destination: string,
  { settings, base, maxLayers }: ContainerRequest,
): Promise<WrittenContainer> {
  const { tree, reading, omissions } = input;
  const { source, content, data, request } = reading;
  const { run } = request;
  const items = await paced(itemsOfTree(tree, omissions, run.onWarning), run);
  const quiet = await data.readerOfAll(tree.table, () => undefined);
  const bytesOf = (file: Row): Buffer => Buffer.concat([...quiet.dataOf(file)]);
  const packages = await inventoryOf(tree, { gather: () => Promise.resolve(), bytesOf }, run);
  const [fault] = packages.faults;
  if (fault)
    run.onWarning?.(
      `the layers follow directories where they could follow the packages in ${showText(fault.place)}: ${fault.reason}`,
    );
  const old = content.container ? await readConfig(source.name, content.container) : {};
  const platform =
    platformIn(old) ??
    settings.platform ??
    (await platformOfTree(tree, bytesOf, (settings.entrypoint ?? settings.cmd)?.[0]));

  const write = async (kept: BaseLayer[]): Promise<WrittenContainer> => {
    const shown = await paced(stacked(kept.map((layer) => layer.items)), run);
    const planned = await paced(
      planLayers({ tree, items, packages, shown, kept: kept.length, maxLayers }),
      run,
    );
    const rows = new Set(planned.flatMap(({ paths }) => paths.map((path) => items.get(path)!.row.inode)));
    const bytes = sum(tree.table.externalFiles(), (row) => (rows.has(row) ? tree.table.size[row]! : 0));
    const reader = await data.readerOfAll(tree.table, meter(run, 'write', 'bytes', bytes));
    const history = [
      ...kept.map(({ step }) => step ?? stepOf('')),
      ...planned.map(({ title }) => stepOf(`cfs export: ${title}`)),
    ];
    return withDestination(destination, run, async (opened) => {
      const writer = new ContainerWriter(opened, run);
      for (const { layer, diffId } of kept) await writer.keep(layer, diffId, base!.path);
      await addLayers(
        writer,
        packLayers(
          planned.map((layer) => tarOf(layer, items, reader)),
          run,
        ),
      );
      return writer.publish(
        configFor(old, settings, { platform, tree, history }),
        withoutLayerFacts(content.container?.annotations ?? {}),
      );
    });
  };
  if (!base) return write([]);

  const hash = ownHashOf(tree.table) ?? request.hash;
  const ofBase = { image: { platform: nameOf(platform) }, hash, run: withoutWarnings(run) };
  let isOpen = false;
  const withAdvice = (error: unknown): never => {
    const isMissing =
      error instanceof ComposefsError && (error.code === 'NOT_FOUND' || error.details.errno === 'ENOENT');
    if (isOpen || !isMissing) throw error;
    throw new ComposefsError(
      error.code,
      `--base: ${error.message}; leave --base out for a first version`,
      error.details,
    );
  };
  return withContainerImage(base, ofBase, async (container, baseReading) => {
    isOpen = true;
    const usable = await readBase(container, baseReading);
    const measure = (paths: string[]): Promise<number> => packedSize(tarOf({ paths }, items, quiet), run);
    const kept = await chooseLayers(usable, items, { most: maxLayers, measure }, run);
    if (kept.length === 0 && maxLayers > 1)
      run.onWarning?.(
        `no layer of the base is kept: ${usable.length === 0 ? 'each depends on those below it, or runtimes read it in different ways' : 'too few of its files are as in the tree; if only their mtimes differ, export both with --use-epoch'}`,
      );
    return write(kept);
  }).catch(withAdvice);
}
