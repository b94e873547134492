// Turns the layers of a container image into one tree.
import { isLikeComposefsRs } from '../../../formats/options/profiles.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { ContainerImage } from '../../../remote/oci/blobs.js';
import { paced } from '../../../system/process/pace.js';
import { TreeBuilder } from '../archive/tree-builder.js';
import type { ReadRequest } from '../source.js';
import { originsOf } from './history.js';
import type { LayerData } from './layer-data.js';
import { readInOrder, type LayerSteps } from './layer-queue.js';
import { applyLayer } from './layer.js';
import { applyLiterally } from './literal-layer.js';
import { TracingEditor } from './trace.js';

function builderFor({ image, trace }: ReadRequest): TreeBuilder {
  if (!trace) return new TreeBuilder(image.symlinkedParents);
  const editor = new TracingEditor(trace);
  return new TreeBuilder(image.symlinkedParents, editor, (directory) => editor.noteMerge(directory));
}

export async function unpack(
  container: ContainerImage,
  request: ReadRequest,
  data: LayerData,
): Promise<SortedTree> {
  const { image, run, cache, trace } = request;
  const builder = builderFor(request);
  const { layers } = container;
  // The history only adds to a report, so a failure to get it must not stop the job.
  const origins = trace ? originsOf(layers, await container.config().catch(() => undefined)) : [];
  const apply = isLikeComposefsRs(image) ? applyLiterally : applyLayer;
  const steps: LayerSteps = {
    stop: data.control.stop,
    async take(layer, entries) {
      trace?.begin(origins[layer.number - 1]!);
      if (!entries.failure) data.noteRead(layer, entries.table);
      for (const warning of entries.warnings) run.onWarning?.(warning);
      await paced(apply(entries, builder), run);
      request.onLayer?.(entries);
    },
  };
  await readInOrder(
    layers.map((layer, index) => ({ ...layer, number: index + 1 })),
    request,
    cache ? { ...steps, ...(await import('./layer-cache.js')).stepsWithCache(cache, request, data) } : steps,
  );
  return (await paced(builder.editor.finish(), run)).tree;
}
