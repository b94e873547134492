// The steps that every export shares: get the tree and find its data, hand both to the format's writer, and report.
import { dirname, resolve } from 'node:path';
import { withinFile } from '../../base/errors.js';
import { plural } from '../../base/escape.js';
import { sum } from '../../base/lists.js';
import { meter } from '../../base/run.js';
import { changesData } from '../../formats/options/rules.js';
import { checkData, checkXattrs } from '../../formats/tree/limits.js';
import { checkDistinct } from '../../system/files/filesystem.js';
import { checkDestination } from '../../system/files/output-file.js';
import { sweep } from '../../system/files/scratch.js';
import { paced } from '../../system/process/pace.js';
import type { Sink } from '../../system/streams/given-streams.js';
import { planReading } from '../pipeline/plan.js';
import { withReading, type PlanRequest } from '../pipeline/read.js';
import { optionsToApply, shape } from '../pipeline/shape.js';
import type { Source } from '../sources/source.js';
import type { WrittenContainer } from './format.js';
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
  /** Only for a container image. */
  container?: WrittenContainer;
}

export interface ExportPlan {
  out: string | Sink;
  format: ChosenFormat;
  /** Where to look for the data that the source itself lacks. */
  stores: string[];
}

export async function exportSource(
  source: Source,
  plan: ExportPlan,
  request: PlanRequest,
): Promise<ExportResult> {
  const { out, format, stores } = plan;
  const { run } = request;
  const isContainer = format.output === 'container';
  if (isContainer) (await import('./container/writer.js')).checkContainerDestination(out, source);
  else if (format.output === undefined) checkDestination(out);
  else if (typeof out === 'string') sweep(dirname(resolve(out)));
  if (source.path !== undefined && typeof out === 'string') checkDistinct(source.path, out);
  // The files that a pin stands for, or that a profile or a rule reads, are checked against their digests.
  const toExport =
    request.approve || request.image.profile || changesData(request.image) ? 'all' : format.hashes;
  // composefs-rs keeps the hardlinks of a container image, and other readers can drop them. A pin has made that choice.
  const keepsHardlinks = isContainer && !request.approve && !request.image.profile;
  return withReading(source, { ...request, stores, toExport, keepsHardlinks }, async (reading) => {
    const { data } = reading;
    // Files that are read in place may have no digests, and then no image can be laid out.
    const tree =
      data.isInPlace && !request.approve
        ? await withinFile(source.name, () => shape(reading, optionsToApply(reading, request)))
        : await (await planReading(reading, request)).tree();
    reading.request.exclusion?.warnOfUnused(run);
    const { table } = tree;
    for (const check of [checkData, checkXattrs])
      await withinFile(source.name, () => paced(check(table), run));
    const files = table.externalFiles();
    const bytes = sum(files, (row) => table.size[row]!);
    const reader = await data.readerOfAll(table, meter(run, 'write', 'bytes', bytes));
    const omissions = new Omissions();
    const container = await format.write({ tree, reading, reader, omissions }, out, run);
    const unverified = data.isInPlace ? 0 : files.filter((row) => table.digestLength[row] === 0).length;
    if (unverified > 0)
      run.onWarning?.(
        `the image records no digest for ${plural(unverified, 'file')}, so only the size was checked`,
      );
    const result = {
      format: format.name,
      entries: table.count,
      bytes,
      unverified,
      omissions: omissions.list(),
    };
    return container ? { ...result, container } : result;
  });
}
