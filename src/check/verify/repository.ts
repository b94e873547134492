// What `store verify` and `store stats` do beyond the objects, in a repository of composefs-rs.
import { existsSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { closing } from '../../base/closing.js';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { openStore } from '../../store/reader.js';
import { linksIn, readStream } from '../../store/repository/links.js';
import { repositoryAt } from '../../store/repository/recognise.js';
import { openRepository, type ComposefsRsRepository } from '../../store/repository/repository.js';
import type { Folder } from '../../system/files/folder.js';
import { pause } from '../../system/process/pace.js';
import { errorFault, type Fault, type FaultKind } from './fault.js';
import { readAndAudit } from './image.js';

/** A repository, with what its links lead to and what is wrong with them. */
export interface RepositoryContents extends ComposefsRsRepository {
  /** The images that are sound, by the path of their link. */
  images: string[];
  streamCount: number;
  /** The objects that are images or streams, or that a stream refers to, each with a link that needs it. */
  needed: Map<string, string>;
  faults: Fault[];
}

function describeBadLink(path: string): string {
  const target = orNothing(() => readlinkSync(path));
  if (target === undefined) return 'it is not a link';
  return `its target ${showText(target)} is ${existsSync(path) ? 'not an object' : 'missing'}`;
}

/** The objects that hold a stream's data. None if the file is no stream, or cannot be read, which is reported apart. */
function dataOfStream(file: string): string[] {
  try {
    const stream = readStream(file);
    return typeof stream === 'string' ? [] : stream.objects;
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    return [];
  }
}

async function readContents(repository: ComposefsRsRepository, run: RunOptions): Promise<RepositoryContents> {
  const contents: RepositoryContents = {
    ...repository,
    images: [],
    streamCount: 0,
    needed: new Map(),
    faults: [],
  };
  const seen = new Set<string>();
  const linkedStreams = new Set<string>();
  const namedStreams = new Map<string, string>();
  const reportAt = (name: string, kind: FaultKind, message: string): unknown =>
    contents.faults.push(errorFault(kind, `${showText(name)}: ${message}`));
  for (const kind of ['images', 'streams']) {
    for (const { name, object } of linksIn(repository.path, kind)) {
      const path = join(repository.path, name);
      const report = (fault: FaultKind, message: string): unknown => reportAt(name, fault, message);
      await pause(run);
      if (object === undefined) report('missing', describeBadLink(path));
      else if (!name.startsWith(`${kind}/refs/`)) {
        if (kind === 'streams') linkedStreams.add(object);
        else if (name !== `images/${object.replace('/', '')}`)
          report('wrong-digest', `it leads to another image, ${object}`);
      }
      if (object === undefined || seen.has(object)) continue;
      seen.add(object);
      contents.needed.set(object, path);
      try {
        if (kind === 'images') {
          const { isSound, faults } = await readAndAudit(path, run);
          if (isSound) contents.images.push(path);
          contents.faults.push(...faults);
          continue;
        }
        const stream = readStream(path);
        contents.streamCount++;
        if (typeof stream === 'string') report('damaged-image', stream);
        else {
          for (const used of [...stream.streams, ...stream.objects]) contents.needed.set(used, path);
          for (const used of stream.streams) namedStreams.set(used, name);
        }
      } catch (error) {
        if (!(error instanceof ComposefsError) || error.code !== 'IO') throw error;
        report('unreadable', error.message);
      }
    }
  }
  // A collection follows a named reference only to a stream that has a link. One without is most often an image, or
  // a configuration that was since written anew, and does harm only if nothing else keeps its data.
  for (const [object, name] of namedStreams) {
    if (linkedStreams.has(object)) continue;
    if (dataOfStream(join(repository.path, 'objects', object)).some((used) => !contents.needed.has(used)))
      reportAt(
        name,
        'missing',
        `its stream ${object} has no link in streams/, so a collection would remove that stream's data`,
      );
  }
  return contents;
}

/**
 * Opens a store for `work`. If it belongs to a repository, `work` gets that too, under its shared lock. A repository
 * that has no objects/ yet stands in as its own store.
 */
export async function withStoreOrRepository<T>(
  directory: string,
  run: RunOptions,
  work: (store: Folder, repository?: RepositoryContents) => Promise<T>,
): Promise<T> {
  const inStore = (objects: string, contents?: RepositoryContents): Promise<T> =>
    closing(openStore(objects), (store) => work(store, contents));
  const path = repositoryAt(directory);
  if (path === undefined) return inStore(directory);
  return closing(await openRepository(path, false, run), async (repository) =>
    inStore(
      path === directory && existsSync(join(path, 'objects')) ? join(path, 'objects') : directory,
      await readContents(repository, run),
    ),
  );
}
