// The data of a few files of a source that has been read.
import { closeSync } from 'node:fs';
import { algorithmOf } from '../../base/algorithms.js';
import { toBuffer } from '../../base/bytes.js';
import { attempt, ComposefsError } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import { withoutWarnings, type RunOptions } from '../../base/run.js';
import type { Steps } from '../../base/steps.js';
import { readAllSync } from '../../system/streams/descriptors.js';
import { Folder, withFolder } from '../../system/files/folder.js';
import { paced } from '../../system/process/pace.js';
import type { DataSource } from '../profiles/files.js';
import { sourceChanged } from '../../store/write/intake.js';
import type { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { INLINE } from '../../formats/tree/table.js';
import { verityDigest } from '../../system/verity/hasher.js';
import { KeptFiles } from './kept-files.js';
import { withRememberedFiles } from './remembered-files.js';
import { readSkipped } from './oci/layer-data.js';
import type { ReadRequest, Source, SourceTraits } from './source.js';

function fromDirectory(path: string, files: readonly Row[], run: RunOptions): Promise<Buffer[]> {
  return withFolder(Folder.open(path, 'read'), async (folder) => {
    const all = [];
    for (const { path: inside, size, digest } of files) {
      const [name, data] = [folder.nameOf(inside.slice(1)), Buffer.alloc(size)];
      const fd = attempt('read', name, () => folder.openRegular(inside.slice(1)));
      try {
        attempt('read', name, () => readAllSync(fd, data, 0));
      } finally {
        closeSync(fd);
      }
      if ((await paced(verityDigest([data], algorithmOf(digest!)), run)) !== digest)
        throw sourceChanged(name);
      all.push(data);
    }
    return all;
  });
}

const keptBySize = (files: readonly Row[]): KeptFiles =>
  new KeptFiles({ sizes: new Set(files.map(({ size }) => size)) });

/** The profile ostree makes even the smallest files external. A reader still leaves their data in its tree. */
function* keepInline({ table }: SortedTree, files: readonly Row[], kept: Map<string, Buffer>): Steps {
  const sizes = new Set(files.map(({ size }) => size));
  for (const row of table.where((one) => table.form[one] === INLINE && sizes.has(table.size[one]!))) {
    const data = toBuffer(table.data(row)!);
    kept.set(yield* verityDigest([data], 'sha256'), data);
  }
}

/** An archive has kept what is likely to be wanted, and is read again for anything else. */
export function dataSourceOf(
  source: Source,
  { hasData, noun }: SourceTraits,
  request: ReadRequest,
): DataSource {
  return async (files) => {
    if (source.directory !== undefined) return fromDirectory(source.directory, files, request.run);
    const kept = request.kept?.files ?? new Map<string, Buffer>();
    const lacking = (): Row[] => files.filter(({ digest }) => !kept.has(digest!));
    if (request.cache && lacking().length > 0) {
      const again = keptBySize(lacking());
      const digests = lacking().map(({ digest }) => digest!);
      await readSkipped(request.cache, digests, { kept: again }, request.run);
      for (const [digest, data] of again.files) kept.set(digest, data);
    }
    if (hasData && !source.isReadOnce && lacking().length > 0) {
      const again = keptBySize(lacking());
      const { image, hash, run } = request;
      const content = await source.read({ image, hash, run: withoutWarnings(run), kept: again });
      for (const [digest, data] of again.files) kept.set(digest, data);
      if (image.profile === 'ostree') await paced(keepInline(await content.tree(), lacking(), kept), run);
    }
    const [file] = lacking();
    if (!file) return files.map(({ digest }) => kept.get(digest!)!);
    const reason = !hasData
      ? `${noun} does not hold it; give the directory or the container image`
      : source.isReadOnce
        ? 'it has passed by under another name; give the source as a file'
        : 'it is sparse, or too large, or is not in the source';
    throw new ComposefsError(
      'UNSUPPORTED',
      `the profile needs the data of ${show(file.path)}, and ${reason}`,
      { path: show(file.path) },
    );
  };
}

/** The same for the files that a profile reads in every build. The cache holds those of a container image. */
export function profileDataOf(source: Source, traits: SourceTraits, request: ReadRequest): DataSource {
  const data = dataSourceOf(source, traits, request);
  return request.cache && traits.hasLayers ? withRememberedFiles(request.cache, data) : data;
}
