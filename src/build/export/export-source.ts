// The steps that every export shares: get the tree and find its data, hand both to the format's writer, and report.
import { dirname, resolve } from 'node:path';
import { withinFile } from '../../base/errors.js';
import { plural } from '../../base/escape.js';
import { sum } from '../../base/lists.js';
import { meter } from '../../base/run.js';
import { planImage } from '../pipeline/plan.js';
import type { PlanRequest } from '../pipeline/read.js';
import { shapeSource } from '../pipeline/shape.js';
import { checkDistinct } from '../../system/files/filesystem.js';
import type { Sink } from '../../system/streams/given-streams.js';
import { checkDestination } from '../../system/files/output-file.js';
import { paced } from '../../system/process/pace.js';
import { sweep } from '../../system/files/scratch.js';
import type { Source } from '../sources/source.js';
import { withStores } from '../../store/reader.js';
import { withScratchStore } from '../../store/write/scratch.js';
import { checkData, checkXattrs } from '../../formats/tree/limits.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { DataReader } from '../sources/data-reader.js';
import type { ChosenFormat, ExportFormat } from './formats.js';
import { Omissions, type Omission } from './omissions.js';

export interface ExportResult {
  format: ExportFormat;
  entries: number;
  /** The data of the files that are not inline. */
  bytes: number;
  /** Files that have no recorded digest, and were checked by size only. */
  unverified: number;
  /** What the format, the filesystem or the user could not restore. */
  omissions: Omission[];
}

const STAMPS = { all: 'too', twins: 'and-twins', none: 'only' } as const;

export interface ExportPlan {
  out: string | Sink;
  format: ChosenFormat;
  /** Where to look for the data that the source itself lacks. */
  stores: string[];
}

/** `work` gets the shaped tree, and the folders that have its data: the source directory itself, or stores. */
async function withTreeAndData<T>(
  source: Source,
  { format, stores }: ExportPlan,
  request: PlanRequest,
  work: (tree: SortedTree, folders: string[]) => Promise<T>,
): Promise<T> {
  if (source.directory !== undefined) {
    // A file that is not hashed here is read only once.
    const stamps = STAMPS[request.image.profile ? 'all' : format.hashes];
    return work(await shapeSource(source, { ...request, stamps, isForExport: true }), [source.directory]);
  }
  // An archive's data passes by once, in its own order, so a scratch store keeps it.
  return withScratchStore(request.run, async (writer) => {
    const planned = await planImage(source, { ...request, writer, isForExport: true });
    const { hasData } = planned.traits;
    if (hasData) await writer.finish();
    return work(await planned.tree(), hasData ? [writer.path, ...stores] : stores);
  });
}

export function exportSource(source: Source, plan: ExportPlan, request: PlanRequest): Promise<ExportResult> {
  const { out, format } = plan;
  const { run } = request;
  const isSource = source.directory !== undefined;
  if (!format.isDirectory) checkDestination(out);
  else if (typeof out === 'string') sweep(dirname(resolve(out)));
  if (source.path !== undefined && typeof out === 'string') checkDistinct(source.path, out);
  return withTreeAndData(source, plan, request, async (tree, paths) => {
    const { table } = tree;
    for (const check of [checkData, checkXattrs])
      await withinFile(source.name, () => paced(check(table), run));
    const files = table.externalFiles();
    const bytes = sum(files, (row) => table.size[row]!);
    const reading = { ...run, onBytes: meter(run, 'write', 'bytes', bytes) };
    const omissions = new Omissions();
    await withStores(paths, (folders) =>
      format.write({ tree, reader: new DataReader(table, folders, isSource, reading), omissions }, out, run),
    );
    const unverified = isSource ? 0 : files.filter((row) => table.digestLength[row] === 0).length;
    if (unverified > 0)
      run.onWarning?.(
        `the image records no digest for ${plural(unverified, 'file')}, so only the size was checked`,
      );
    return { format: format.name, entries: table.count, bytes, unverified, omissions: omissions.list() };
  });
}
