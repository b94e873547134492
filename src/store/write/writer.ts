// Adds objects to a store, safely beside other writers and removers.
import { join, resolve } from 'node:path';
import type { Bytes } from '../../base/bytes.js';
import { attempt, ComposefsError, errnoOf, invalidOption, ioError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { Paths } from '../../base/paths.js';
import { Tasks } from '../../base/tasks.js';
import { engine } from '../../system/engine/current.js';
import type { Failure, Failures } from '../../system/engine/failures.js';
import type { Folder } from '../../system/files/folder.js';
import { paced, pacedEach, pacedFilter, pacedSlices } from '../../system/process/pace.js';
import type { VerityMode } from '../../system/verity/kernel.js';
import { openStore } from '../reader.js';
import { isRepositoryRoot, refuseOstreeRepository, repositoryAround } from '../repository/recognise.js';
import type { ComposefsRsRepository } from '../repository/repository.js';
import { GONE, outwaitRemovers } from '../sharing/aside.js';
import { Durability, type WriterOptions } from './durability.js';
import { Namer } from './naming.js';
import { ObjectVerity } from './object-verity.js';
import { Objects, type StoreObject } from './objects.js';
import { StagedFile } from './staged-file.js';
import { makeDirectories, Staging } from './staging.js';

/** Counts of distinct objects. */
export interface StoreSummary {
  added: number;
  reused: number;
  /** Those that a dump or an image names, and the store lacks. */
  missing: number;
  /** Those that have the kernel's fs-verity. */
  withVerity: number;
}

// What has become of an object. One that nobody has claimed has no state yet.
const REUSED = 1,
  LACKING = 2,
  ADDED = 3;

/**
 * Each object is written under a temporary name, checked, flushed, and only then named,
 * so a name always stands for whole and right data. Nothing is created before the first use.
 */
export class StoreWriter {
  readonly objects = new Objects();
  private opened: { folder: Folder; staging: Staging; durability: Durability } | undefined;
  private readonly states: number[] = [];
  private staged = { ids: [] as number[], paths: new Paths() };
  /** Why objects that the store lacks could not be staged. */
  private readonly refused = new Map<number, ComposefsError>();
  private readonly verity: ObjectVerity;
  private present: number[] = [];
  private entering: Promise<void> | undefined;
  private repository: ComposefsRsRepository | undefined;

  constructor(
    readonly path: string,
    verity: VerityMode,
    private readonly options: WriterOptions,
  ) {
    refuseOstreeRepository(path);
    this.verity = new ObjectVerity(verity, this.objects, options);
  }

  get folder(): Folder {
    return this.open().folder;
  }

  /** False once another program has removed this writer's temporary directory. */
  get isIntact(): boolean {
    return this.opened?.staging.isThere ?? true;
  }

  /** Marks the objects that are there as just used, which keeps gc off them. Gives the others, each only once. */
  async claim(ids: readonly number[]): Promise<number[]> {
    await (this.entering ??= this.enterRepository());
    this.checkHash(ids);
    const { states } = this;
    while (states.length < this.objects.count) states.push(0);
    const unclaimed = this.objects.byDirectory(ids.filter((id) => states[id] === 0 && (states[id] = REUSED)));
    const lacking: number[] = [];
    for await (const some of pacedSlices(unclaimed, this.options))
      for (const id of (await this.relyOn(some)).keys()) lacking.push(id);
    for (const id of lacking) states[id] = LACKING;
    return lacking;
  }

  /** Takes back the claim to objects that the store lacks, so that the next claim gets them. */
  giveUp(ids: readonly number[]): void {
    for (const id of ids) this.states[id] = 0;
  }

  /** `claim` for objects that are known by their digests in hex. */
  async claimObjects<T extends StoreObject>(objects: Iterable<T>): Promise<T[]> {
    const byId = new Map([...objects].map((object) => [this.objects.noteHex(object), object]));
    return (await this.claim([...byId.keys()])).sort((a, b) => a - b).map((id) => byId.get(id)!);
  }

  /** Runs system calls that write to the store on behalf of `file`, an escaped name. */
  writing<T>(file: string, calls: () => T): T {
    try {
      return calls();
    } catch (error) {
      throw this.cannotStore(file, errnoOf(error));
    }
  }

  cannotStore(file: string, errno: string): ComposefsError {
    return ioError(`store ${file} in`, this.folder.nameOf(''), errno);
  }

  temporaryPaths(count: number): Paths {
    const { staging } = this.open();
    return Paths.of(Array.from({ length: count }, () => staging.nextPath()));
  }

  createFile(): StagedFile {
    return new StagedFile(this.folder, this.open().staging.nextPath(), this.options.onWrite);
  }

  /** Reports data that goes into temporary files in another way than through `createFile`. */
  noteWritten(bytes: number): void {
    this.options.onWrite?.(bytes);
  }

  /** Takes a temporary file whose digest the caller has checked. */
  accept(id: number, paths: Paths, index: number): void {
    this.staged.ids.push(id);
    this.staged.paths.addFrom(paths, index);
  }

  acceptObject(path: Bytes, object: StoreObject): void {
    this.staged.ids.push(this.objects.noteHex(object));
    this.staged.paths.addText(path);
  }

  /** Notes an object that could not be staged. In a read-only store that matters only if the tree keeps its file. */
  refuse(id: number, error: ComposefsError): void {
    if (!['EROFS', 'EACCES', 'EPERM'].includes(error.details.errno ?? '')) throw error;
    this.refused.set(id, error);
  }

  /** Names the accepted files, or those of them that are wanted, after one flush for all. */
  async commit(isWanted: (id: number) => boolean = () => true): Promise<void> {
    const { objects, staged, options } = this;
    this.staged = { ids: [], paths: new Paths() };
    const indexOf = new Map<number, number>();
    await pacedEach(staged.ids, (id, index) => indexOf.set(id, index), options);
    const ids = objects.byDirectory(staged.ids.filter(isWanted));
    if (ids.length === 0) return;
    const { folder, durability } = this.open();
    const { isLocal } = durability;
    const [from, to] = [new Paths(), new Paths()];
    const addPaths = (id: number): void => {
      from.addFrom(staged.paths, indexOf.get(id)!);
      objects.addPath(to, id);
    };
    await pacedEach(ids, addPaths, options);
    // A file with fs-verity cannot be opened for writing, which some flushes need.
    if (!durability.isAtOnce) await durability.flushStaged(ids, from);
    const [corrupt] = await this.verity.enable(this.folder, ids, from);
    if (corrupt !== undefined) throw ioError('write', folder.nameOf(objects.path(corrupt)), 'EIO');
    if (durability.isAtOnce) await durability.flushStaged(ids, from);

    const namer = new Namer(folder, objects, { ...options, isLocal }, (some) => this.relyOn(some));
    const found = new Set(await namer.name(ids, from, to));
    for (const id of ids) this.states[id] = found.has(id) ? REUSED : ADDED;
  }

  /**
   * Afterwards, all of `wanted` that the store has are there and durable, even those that another writer has
   * just named. By default, all that were noted are wanted.
   */
  async finish(wanted?: readonly number[]): Promise<StoreSummary> {
    const { states, objects, options } = this;
    const marks = new Uint8Array(objects.count).fill(wanted ? 0 : 1);
    for (const id of wanted ?? []) marks[id] = 1;
    const ids = await pacedFilter(marks.keys(), (id) => marks[id], options);
    await this.claim(await pacedFilter(ids, (id) => !states[id], options));
    for (const [id, error] of this.refused) if (marks[id] === 1) throw error;
    await this.commit((id) => marks[id] === 1);

    const present = (this.present = objects.byDirectory(
      await pacedFilter(ids, (id) => states[id] !== LACKING, options),
    ));
    const added = await pacedFilter(present, (id) => states[id] === ADDED, options);
    const { folder, staging, durability } = this.open();
    await paced(staging.tidy(), options);
    const wasGivenUp = staging.renew();
    await outwaitRemovers(folder);
    await durability.flushNames(present, added[0]);
    // On a shared filesystem the check sets the marks again: a mere look may be answered from this client's cache.
    await this.checkStillThere(wasGivenUp || !durability.isLocal);
    return {
      added: added.length,
      reused: present.length - added.length,
      missing: ids.length - present.length,
      withVerity: this.verity.countAmong(present),
    };
  }

  /** Checks, just before an image appears, that its objects are still there, if removers may overlook this writer. */
  async confirm(): Promise<void> {
    if (this.open().staging.mayBeUnseen) await this.checkStillThere(true);
  }

  close(): void {
    this.repository?.close();
    this.repository = undefined;
    if (!this.opened) return;
    const { folder, staging } = this.opened;
    this.opened = undefined;
    staging.remove();
    folder.close();
  }

  private async enterRepository(): Promise<void> {
    if (isRepositoryRoot(this.path))
      throw invalidOption(
        `${showText(this.path)} is a composefs-rs repository; its store is ${showText(join(this.path, 'objects'))}`,
      );
    const path = repositoryAround(this.path);
    if (path === undefined) return;
    const { openRepository } = await import('../repository/repository.js');
    this.repository = await openRepository(path, true, this.options);
    if (this.repository.requiresVerity) this.verity.demand();
  }

  /** Refuses objects of another hash than the repository's. One would stop the garbage collection of composefs-rs. */
  private checkHash(ids: readonly number[]): void {
    const hash = this.repository?.hash;
    if (hash && !ids.every((id) => this.objects.hasHash(id, hash)))
      throw invalidOption(
        `${showText(this.path)} belongs to a composefs-rs repository, which holds only ${hash} objects; build with --hash ${hash}`,
      );
  }

  private open(): NonNullable<typeof this.opened> {
    if (this.opened) return this.opened;
    attempt('create the store', this.path, () => makeDirectories(resolve(this.path)));
    const folder = openStore(this.path);
    const durability = new Durability(folder, this.objects, this.options);
    const staging = new Staging(folder, this.options.onlyAdds ?? false);
    return (this.opened = { folder, staging, durability });
  }

  /** Marks the objects, and gives them fs-verity. Gives the failure of each that is absent or unfit. */
  private async relyOn(ids: readonly number[]): Promise<Map<number, Failure>> {
    const failures = await this.look(ids, true);
    const found = this.verity.isPossible ? ids.filter((_, index) => !failures.has(index)) : [];
    const unfit = new Map(Array.from(failures, ([index, failure]) => [ids[index]!, failure]));
    for (const id of await this.verity.enable(this.folder, found, this.objects.paths(found)))
      unfit.set(id, 'CHANGED');
    return unfit;
  }

  private async look(ids: readonly number[], marks: boolean): Promise<Failures> {
    const { folder, staging } = this.open();
    const sizes = ids.map((id) => this.objects.sizes[id]!);
    // An object of a repository may be a hardlink into container storage, and its lock does what a mark would.
    const failures = await engine().claim(
      folder,
      this.objects.paths(ids),
      sizes,
      marks && !this.repository,
      this.options,
    );
    for (const index of failures.indices()) {
      if (failures.get(index) !== 'UNMARKED') continue;
      failures.set(index, undefined);
      staging.holdAll();
    }
    return failures;
  }

  private async checkStillThere(marks: boolean): Promise<void> {
    const tasks = new Tasks(2);
    await tasks.during(async () => {
      for await (const ids of pacedSlices(this.present, this.options)) {
        await tasks.below(1);
        tasks.add(() => this.checkSome(ids, marks));
      }
    });
  }

  private async checkSome(ids: readonly number[], marks: boolean): Promise<void> {
    const { folder } = this;
    for (let tries = 0; ; tries++) {
      const failures = await this.look(ids, marks);
      const [first] = failures;
      if (!first) return;
      const file = folder.nameOf(this.objects.path(ids[first[0]]!));
      if (![...GONE, 'CHANGED', 'NOT_REGULAR'].includes(first[1])) throw ioError('find', file, first[1]);
      if (tries > 0)
        throw new ComposefsError('IO', `${file} was removed meanwhile; run this again`, { file });
      // A remover that saw no mark, as where times are coarse, may only have moved it aside.
      ids = ids.filter((_, index) => failures.has(index));
      await outwaitRemovers(folder);
    }
  }
}
