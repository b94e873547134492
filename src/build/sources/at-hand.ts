// Gets the data of a source's files from wherever it is at hand: the tree, a store, or the source itself.
import { statSync } from 'node:fs';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkAborted } from '../../base/run.js';
import type { Folder } from '../../system/files/folder.js';
import { fileData } from '../../store/reader.js';
import type { Row } from '../../formats/tree/row.js';
import { dataSourceOf } from './data.js';
import { KeptFiles } from './kept-files.js';
import type { ReadRequest, Source, SourceTraits } from './source.js';

/** The most data that is asked of an archive, which must give it all in one reading. */
const MAX_ARCHIVED_MIB = 64;

/** Why a file's data cannot be had. */
interface Lack {
  fault: string;
}

/** A pipe has nothing for a second reader, and to open it again could wait for ever. */
function isReadOnce({ isReadOnce, path }: Source): boolean {
  const stats = path === undefined ? undefined : orNothing(() => statSync(path));
  return isReadOnce === true || (stats !== undefined && !stats.isFile() && !stats.isDirectory());
}

/** Reads files of a source that has been read before. All data is checked against the file's digest. */
export class FilesAtHand {
  private archived: Promise<{ files: Map<string, Buffer>; lack: Lack }> | undefined;
  private readonly isReadOnce: boolean;

  /** `wanted` are the files that will be asked for, in order. */
  constructor(
    private readonly source: Source,
    private readonly traits: SourceTraits,
    private readonly request: ReadRequest,
    private readonly stores: readonly Folder[],
    private readonly wanted: readonly Row[],
  ) {
    this.isReadOnce = isReadOnce(source);
  }

  async read(file: Row): Promise<Buffer | Lack> {
    const { source, traits, stores } = this;
    if (!file.isExternal) return this.fromStores(file);
    if (file.digest === undefined) return { fault: `${showText(source.name)} has no digest for it` };
    const stored = stores.length > 0 ? await this.orLack(() => this.fromStores(file)) : undefined;
    if (stored && !('fault' in stored)) return stored;
    if (!traits.hasData || this.isReadOnce) {
      const why = traits.hasData ? 'can be read only once' : `is ${traits.noun}, without the data`;
      return stored ?? { fault: `${showText(source.name)} ${why}; name a store with --store` };
    }
    if (source.directory !== undefined)
      return this.orLack(async () => (await dataSourceOf(source, traits, this.request)([file]))[0]!);
    const { files, lack } = await (this.archived ??= this.readAgain(file));
    return files.get(file.digest) ?? lack;
  }

  private fromStores(file: Row): Buffer {
    return Buffer.concat(Array.from(fileData(this.stores, file), (chunk) => Buffer.from(chunk)));
  }

  /** Reads an archive again, for the wanted files from `first` on. The smallest are the likeliest to be text. */
  private async readAgain(first: Row): Promise<{ files: Map<string, Buffer>; lack: Lack }> {
    const { source, traits, wanted } = this;
    let bytes = 0;
    const chosen = wanted
      .slice(wanted.indexOf(first))
      .filter(({ isExternal }) => isExternal)
      .sort((a, b) => a.size - b.size)
      .filter(({ size }) => (bytes += size) <= MAX_ARCHIVED_MIB << 20);
    // What was found is in here even if the reading fails for the rest.
    const kept = new KeptFiles({});
    const outcome = await this.orLack(() => dataSourceOf(source, traits, { ...this.request, kept })(chosen));
    const fault =
      'fault' in outcome && outcome.code !== 'UNSUPPORTED'
        ? outcome.fault
        : `it is sparse, or not among the ${MAX_ARCHIVED_MIB} MiB that are taken from ${showText(source.name)}; name a store with --store`;
    return { files: kept.files, lack: { fault } };
  }

  private async orLack<T>(work: () => T | Promise<T>): Promise<T | (Lack & { code: string })> {
    try {
      return await work();
    } catch (error) {
      checkAborted(this.request.run);
      if (!(error instanceof ComposefsError)) throw error;
      return { fault: error.message, code: error.code };
    }
  }
}
