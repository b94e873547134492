// Names the layers that are behind the changes of a container image.
import { typedPath } from '../../base/escape.js';
import { forEach, type Steps } from '../../base/steps.js';
import type { LayerTrace } from '../../build/sources/oci/trace.js';
import type { Change } from './types.js';

/** Gives each change its `layers`, from the traces of the sides that have one. */
export function* attribute(changes: readonly Change[], traces: { a?: LayerTrace; b?: LayerTrace }): Steps {
  const sides = (['a', 'b'] as const).filter((side) => traces[side]?.isEmpty === false);
  if (sides.length === 0) return;
  yield* forEach(changes, (change) => {
    const path = typedPath(change.path);
    for (const side of sides) {
      const step = traces[side]!.lastStep(path);
      const isThere = change.kind !== (side === 'a' ? 'added' : 'removed');
      // A path that a layer wrote and an option left out is no layer's doing.
      if (step?.action === (isThere ? 'written' : 'removed')) (change.layers ??= {})[side] = step;
    }
  });
}
