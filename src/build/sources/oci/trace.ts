// Notes which layer of a container image last wrote or removed each path.
import { BytesIndex, NOT_FOUND } from '../../../base/bytes-index.js';
import { components, type Bytes } from '../../../base/bytes.js';
import { upsert } from '../../../base/lists.js';
import { Pool } from '../../../base/pool.js';
import { TreeEditor } from '../../../formats/tree/editor.js';
import type { LayerOrigin } from './history.js';

/** A layer, and what it did to a path. */
export interface LayerStep extends LayerOrigin {
  action: 'written' | 'removed';
}

const ROOT = 0;

/**
 * The last step for each path that the layers ever had. Paths have numbers of their own, because a row stands for a
 * path only until something replaces it.
 */
export class LayerTrace {
  /** Each name, tagged with the path of its directory. A path's number is one more than its number here. */
  private readonly names = new BytesIndex();
  /** For each path, the number of the layer: negative for a removal, and 0 for none. */
  private readonly lastLayers = [0];
  /** The paths that were put into each directory since it was last emptied. */
  private readonly inside = new Map<number, number[]>();
  private readonly steps: Record<LayerStep['action'], LayerStep>[] = [];
  private readonly scratch = new Pool(256);

  get isEmpty(): boolean {
    return this.steps.length === 0;
  }

  /** What is noted from here on is this layer's work. */
  begin(layer: LayerOrigin): void {
    this.steps.push({ written: { ...layer, action: 'written' }, removed: { ...layer, action: 'removed' } });
  }

  /** Notes a new entry, which takes the place of all that had its path. Gives the path's number. */
  add(directory: number, view: DataView, start: number, length: number): number {
    const path = this.names.intern(view, start, length, directory) + 1;
    this.empty(path);
    this.write(path);
    upsert(this.inside, directory, (): number[] => []).push(path);
    return path;
  }

  write(path: number): void {
    this.lastLayers[path] = this.steps.length;
  }

  remove(directory: number, name: string): void {
    const path = this.find(directory, name);
    if (path !== undefined) this.removeAll([path]);
  }

  empty(directory: number): void {
    const paths = this.inside.get(directory);
    this.inside.delete(directory);
    if (paths) this.removeAll(paths);
  }

  /** Undefined if no layer had the path. */
  lastStep(path: Bytes): LayerStep | undefined {
    let found: number | undefined = ROOT;
    for (const name of components(path)) if ((found = this.find(found, name)) === undefined) return undefined;
    const layer = this.lastLayers[found]!;
    return this.steps[Math.abs(layer) - 1]?.[layer > 0 ? 'written' : 'removed'];
  }

  /** A path that has gone already stays with the layer that removed it. */
  private removeAll(waiting: number[]): void {
    for (let path; (path = waiting.pop()) !== undefined;) {
      if (this.lastLayers[path]! > 0) this.lastLayers[path] = -this.steps.length;
      for (const below of this.inside.get(path) ?? []) waiting.push(below);
      this.inside.delete(path);
    }
  }

  private find(directory: number, name: string): number | undefined {
    this.scratch.size = 0;
    this.scratch.addText(name);
    const id = this.names.find(this.scratch.view, 0, name.length, directory);
    return id === NOT_FOUND ? undefined : id + 1;
  }
}

/** An editor that tells a trace of each edit. It sees entries where they land, after any symlink was followed. */
export class TracingEditor extends TreeEditor {
  /** The trace's number for the path of each directory's row. */
  private readonly paths = new Map([[0, ROOT]]);

  constructor(private readonly trace: LayerTrace) {
    super();
  }

  override placeBytes(row: number, parent: number, view: DataView, start: number, length: number): void {
    const path = this.trace.add(this.paths.get(parent)!, view, start, length);
    if (this.isDirectory(row)) this.paths.set(row, path);
    super.placeBytes(row, parent, view, start, length);
  }

  override remove(parent: number, name: string): void {
    if (this.isDirectory(parent)) this.trace.remove(this.paths.get(parent)!, name);
    super.remove(parent, name);
  }

  override empty(directory: number): void {
    if (this.isDirectory(directory)) this.trace.empty(this.paths.get(directory)!);
    super.empty(directory);
  }

  /** Notes that a directory which was there has taken the metadata of a later entry. */
  noteMerge(directory: number): void {
    this.trace.write(this.paths.get(directory)!);
  }
}
