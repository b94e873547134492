// Turns the layers of a container image into one tree.
import { paced } from '../../../system/process/pace.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { TreeBuilder } from '../archive/tree-builder.js';
import type { ReadRequest } from '../source.js';
import type { Layer } from '../../../remote/oci/blobs.js';
import { originsOf } from './history.js';
import { readInOrder, type ImageControl, type LayerSteps } from './layer-queue.js';
import { applyLayer } from './layer.js';
import { applyLiterally } from './literal-layer.js';
import { TracingEditor, type Traced } from './trace.js';
import { isLikeComposefsRs } from '../../../formats/options/image-options.js';

function builderFor({ image, trace }: ReadRequest & Traced): TreeBuilder {
  if (!trace) return new TreeBuilder(image.symlinkedParents);
  const editor = new TracingEditor(trace);
  return new TreeBuilder(image.symlinkedParents, editor, (directory) => editor.noteMerge(directory));
}

/** `config` is the image's configuration, which only a trace needs. */
export async function unpack(
  { layers, config }: { layers: Layer[]; config: unknown },
  request: ReadRequest & Traced,
  control: ImageControl,
): Promise<SortedTree> {
  const { image, run, cache, trace } = request;
  const builder = builderFor(request);
  const origins = trace ? originsOf(layers, config) : [];
  const steps: LayerSteps = {
    stop: control.stop,
    async take({ number }, entries) {
      trace?.begin(origins[number - 1]!);
      for (const warning of entries.warnings) run.onWarning?.(warning);
      await paced(
        isLikeComposefsRs(image) ? applyLiterally(entries, builder) : applyLayer(entries, builder),
        run,
      );
    },
  };
  await readInOrder(
    layers.map((layer, index) => ({ ...layer, number: index + 1 })),
    request,
    cache
      ? { ...steps, ...(await import('./layer-cache.js')).stepsWithCache(cache, request, control) }
      : steps,
  );
  return (await paced(builder.editor.finish(), run)).tree;
}
