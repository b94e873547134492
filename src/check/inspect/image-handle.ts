// An image that stays open, in the manner of node:fs/promises. Names are taken and given literally.
import { Readable } from 'node:stream';
import { childPath, toBuffer, toText, type Bytes } from '../../base/bytes.js';
import { invalidOption, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { Finder } from '../../formats/erofs/read/finder.js';
import { openImage as openBytes } from '../../formats/erofs/read/image.js';
import {
  isRegular,
  nameOfImage,
  openRegularImage,
  readImageFile,
  type ImageInput,
} from '../../formats/input/image-file.js';
import { bytesOf, type Data } from '../../formats/tree/given-metadata.js';
import { DIRECTORY, REGULAR, SYMLINK } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';
import { fileData, openStores, type StorePaths } from '../../store/reader.js';
import { isPauseDue, paced, pacedMap, pause } from '../../system/process/pace.js';
import { withoutUrl } from '../../system/streams/given-streams.js';
import { checkedFirst, ofType } from './file-data.js';
import { ImageStats } from './image-stats.js';

type AsBytes = { encoding: 'buffer' };
/** Checks a method's options, so that one of node:fs that a handle lacks is refused and not ignored. */
function checkOptions(
  method: string,
  options: object | undefined,
  allowed: Record<string, (value: never) => boolean>,
): void {
  if (options === undefined || options === null) return;
  if (typeof options !== 'object') throw invalidOption(`the options of ${method} must be an object`);
  for (const [key, value] of Object.entries(options)) {
    if (!Object.hasOwn(allowed, key)) throw invalidOption(`${method} has no option "${showText(key)}"`);
    if (value !== undefined && value !== null && !allowed[key]!(value as never))
      throw invalidOption(`the option ${key} of ${method} is not valid`);
  }
}

const NAME_OPTIONS = { encoding: (value: string): boolean => ['buffer', 'utf8', 'utf-8'].includes(value) };
const isOffset = (value: number): boolean =>
  value === Infinity || (Number.isSafeInteger(value) && value >= 0);

const decoded = (bytes: string, options?: AsBytes): string | Buffer =>
  options?.encoding === 'buffer' ? toBuffer(bytes) : toText(bytes);

/** An open image, as `openImage` gives it. */
export class ImageHandle {
  #finder: Finder | undefined;
  readonly #name: string;
  readonly #store: StorePaths | undefined;
  readonly #run: RunOptions;
  readonly #release: () => void;
  readonly #listings = new Map<number, Promise<Bytes[]>>();

  /** @internal */
  constructor(
    name: string,
    finder: Finder,
    store: StorePaths | undefined,
    run: RunOptions,
    release: () => void,
  ) {
    this.#name = name;
    this.#finder = finder;
    this.#store = store;
    this.#run = run;
    this.#release = release;
  }

  async stat(path: Data): Promise<ImageStats> {
    if (isPauseDue()) await pause(this.#run);
    return new ImageStats(this.#find(path, true));
  }

  async lstat(path: Data): Promise<ImageStats> {
    if (isPauseDue()) await pause(this.#run);
    return new ImageStats(this.#find(path, false));
  }

  /** The names in a directory, sorted by their bytes. */
  readdir(path: Data): Promise<string[]>;
  readdir(path: Data, options: AsBytes): Promise<Buffer[]>;
  async readdir(path: Data, options?: AsBytes): Promise<(string | Buffer)[]> {
    checkOptions('readdir', options, NAME_OPTIONS);
    const names = await this.#names(this.#find(path, true, DIRECTORY).index);
    return pacedMap(names, (name) => decoded(name, options), this.#run);
  }

  readlink(path: Data): Promise<string>;
  readlink(path: Data, options: AsBytes): Promise<Buffer>;
  async readlink(path: Data, options?: AsBytes): Promise<string | Buffer> {
    checkOptions('readlink', options, NAME_OPTIONS);
    await pause(this.#run);
    return decoded(this.#find(path, false, SYMLINK).payload!, options);
  }

  /** All that lies below a directory, depth first. `bytes` is the path too, and right even where that is not UTF-8. */
  async *walk(path: Data = '/'): AsyncGenerator<{ path: string; bytes: Buffer; stats: ImageStats }, void> {
    const enter = async (directory: Row): Promise<{ directory: Row; names: Iterator<Bytes, undefined> }> => ({
      directory,
      names: (await this.#names(directory.index)).values(),
    });
    const above = [await enter(this.#find(path, true, DIRECTORY))];
    for (; above.length > 0; await pause(this.#run)) {
      const { directory, names } = above.at(-1)!;
      const { value: name } = names.next();
      if (name === undefined) above.pop();
      const index =
        name === undefined ? undefined : this.#use((finder) => finder.child(directory.index, name));
      if (index === undefined) continue;
      const row = new Row(this.#finder!.table, index, childPath(directory.path, name!));
      yield { path: toText(row.path), bytes: toBuffer(row.path), stats: new ImageStats(row) };
      if (row.isDirectory) above.push(await enter(row));
    }
  }

  /** Streams a file, once all of it has been checked. As in node:fs, `end` is the last byte to give. */
  createReadStream(
    path: Data,
    options: { start?: number | undefined; end?: number | undefined } = {},
  ): Readable {
    checkOptions('createReadStream', options, { start: isOffset, end: isOffset });
    return Readable.from(this.#data(path, options.start, options.end), { objectMode: false });
  }

  readFile(path: Data): Promise<Buffer>;
  readFile(path: Data, encoding: BufferEncoding | { encoding: BufferEncoding }): Promise<string>;
  async readFile(
    path: Data,
    given?: BufferEncoding | { encoding: BufferEncoding },
  ): Promise<Buffer | string> {
    const options = typeof given === 'string' ? { encoding: given } : given;
    checkOptions('readFile', options, { encoding: (name: string) => Buffer.isEncoding(name) });
    const chunks = [];
    for await (const chunk of this.#data(path)) chunks.push(chunk);
    return options?.encoding ? Buffer.concat(chunks).toString(options.encoding) : Buffer.concat(chunks);
  }

  close(): Promise<void> {
    if (this.#finder) this.#release();
    this.#finder = undefined;
    return Promise.resolve();
  }

  async *#data(path: Data, start = 0, end = Infinity): AsyncGenerator<Uint8Array> {
    const file = this.#find(path, true, REGULAR);
    const { stores, close } = openStores(file.isExternal ? this.#store : []);
    try {
      let position = 0;
      for await (const chunk of checkedFirst(file, () => fileData(stores, file), this.#run)) {
        const part = chunk.subarray(Math.max(0, start - position), end + 1 - position);
        if (part.length > 0) yield part;
        if ((position += chunk.length) > end) return;
      }
    } finally {
      close();
    }
  }

  #use<T>(work: (finder: Finder) => T): T {
    checkAborted(this.#run);
    const finder = this.#finder;
    if (!finder) throw invalidOption('the image has been closed');
    return withinFile(this.#name, () => work(finder));
  }

  #find(path: Data, followsLast: boolean, type?: number): Row {
    const row = this.#use(
      (finder) => new Row(finder.table, finder.resolve(bytesOf('a path', path), followsLast)),
    );
    return type === undefined ? row : ofType(row, type);
  }

  #names(row: number): Promise<Bytes[]> {
    const read = async (finder: Finder): Promise<Bytes[]> => {
      const steps = finder.names(row);
      // The handle may be closed between two steps.
      const names = await paced({ next: () => this.#use(() => steps.next()) } as typeof steps, this.#run);
      // The root's names 00 to ff may be whiteouts that the format adds, which the finder hides.
      return row === 0
        ? names.filter(
            (name) => !/^[\da-f]{2}$/.test(name) || this.#use(() => finder.child(0, name)) !== undefined,
          )
        : names;
    };
    return upsert(this.#listings, row, () => read(this.#use((finder) => finder)));
  }
}

/** Keeps a regular file open until the handle is closed. Any other input is read whole at once. */
export async function openHandle(
  image: ImageInput,
  store: StorePaths | undefined,
  run: RunOptions,
): Promise<ImageHandle> {
  const given = withoutUrl(image);
  const name = nameOfImage(given);
  const file = isRegular(given) ? withinFile(name, () => openRegularImage(given)) : undefined;
  try {
    const bytes = file ?? (await readImageFile(given, run));
    const finder = withinFile(name, () => new Finder(openBytes(bytes)));
    return new ImageHandle(name, finder, store, run, () => file?.close());
  } catch (error) {
    file?.close();
    throw error;
  }
}
