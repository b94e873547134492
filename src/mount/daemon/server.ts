// Runs a mount that this process serves: one that fetches on first read, or one that is all FUSE.
import { setMaxListeners } from 'node:events';
import { closeSync } from 'node:fs';
import { algorithmOf } from '../../base/algorithms.js';
import { toBytes } from '../../base/bytes.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkAborted } from '../../base/run.js';
import { forEach } from '../../base/steps.js';
import { openImage } from '../../formats/erofs/read/image.js';
import { readAsBuilt } from '../../formats/erofs/read/reader.js';
import type { MirrorOptions } from '../../remote/fetch/open-mirrors.js';
import { openStores } from '../../store/reader.js';
import { ServedFiles } from '../fuse/files.js';
import { badObject } from '../fuse/objects.js';
import { FuseSession } from '../fuse/session.js';
import { trigger } from '../fuse/trigger.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import { TreeView } from '../fuse/view.js';
import { DETACH, isInUserNamespace, mountFuse } from '../kernel/fuse.js';
import { checkKernelDigest } from '../kernel/mount.js';
import { forgetNamesOfSharers, NameCache } from '../kernel/name-cache.js';
import { mountAt, type MountEntry } from '../../system/files/mount-table.js';
import { expectedDigestOf } from '../prepare/expected-digest.js';
import { mountInKernel, openForMount, type MountResult } from '../prepare/kernel-mount.js';
import type { MountSetting } from '../prepare/options.js';
import type { ExpectedDigest } from '../../check/pin/expectation.js';
import { systemCall } from '../../system/process/addon.js';
import { ByteStream } from '../../system/streams/byte-stream.js';
import { paced } from '../../system/process/pace.js';
import { Recorder } from '../../remote/fetch/path-list.js';
import { readImageStream } from '../../formats/input/image-file.js';
import { readLimits, type LimitOptions } from '../../store/remove/limits.js';
import type { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL } from '../../formats/tree/table.js';
import { verityDigest } from '../../system/verity/hasher.js';
import { OnDemandFetcher } from './on-demand.js';

export interface ServedMount extends MountResult {
  /** Settles when the serving has ended: at an unmount, or when the signal fires. */
  done: Promise<void>;
  /** Detaches the mount, and ends the serving. */
  unmount(): Promise<void>;
}

/** A mount to serve. Its target, stores and sources are real paths. */
export interface ServeRequest {
  image: string;
  target: string;
  setting: MountSetting;
  expected: ExpectedDigest;
  /** Serve the whole tree through FUSE, in place of a layer under the kernel's overlay. */
  fuse: boolean;
  /** The mount option `allow_other` was given. */
  allowsOthers: boolean;
  /** The file that lists the opened paths. */
  record: string | undefined;
  /** Where missing objects come from, and how. With an empty `from`, nothing is fetched. */
  fetching: Pick<MirrorOptions, 'token' | 'concurrency'> &
    LimitOptions & { from: string[]; prefetch: boolean };
}

/** Fails the open at once, so that its reader does not wait for a second round of tries. */
function refuse(file: Row): never {
  throw badObject(file, 'is missing from the store');
}

class MountServer {
  /** What is to be undone at the end, last first. */
  private readonly undo: (() => unknown)[] = [];
  private readonly ending = new AbortController();
  /** The run for work that lasts as long as the mount: its signal fires when the serving ends. */
  private readonly serving: NetworkOptions & { signal: AbortSignal };
  private readonly rows = new Map<string, number>();
  private fetcher: OnDemandFetcher | undefined;
  private recorder: Recorder | undefined;
  private session: FuseSession | undefined;
  private mount: MountEntry | undefined;
  private names: NameCache | undefined;
  private detach: () => unknown = () => systemCall('unmount', toBytes(this.request.target), DETACH);

  constructor(
    private readonly request: ServeRequest,
    private readonly run: NetworkOptions,
  ) {
    setMaxListeners(0, this.ending.signal);
    this.serving = { ...run, signal: this.ending.signal };
  }

  async start(): Promise<ServedMount> {
    const { run } = this;
    const { image, expected, setting, fuse, fetching } = this.request;
    const digest = await expectedDigestOf(image, expected, run);
    const fd = openForMount(image);
    let result: MountResult;
    try {
      if (digest !== undefined && !fuse) checkKernelDigest(image, fd, digest);
      // Read through the descriptor, so that this is the very file that the kernel gets.
      const data = await withinFile(image, () => readImageStream(ByteStream.ofFile(fd, image, run)));
      if (digest !== undefined && fuse) await this.checkDigest(data, digest);
      const opened = withinFile(image, () => openImage(data));
      const tree = await withinFile(image, () => paced(readAsBuilt(opened), run));
      await this.prepare(tree, digest !== undefined || setting.verity === 'require');
      result = fuse
        ? await this.mountView(tree, opened.superblock.formatVersion, digest)
        : this.mountOverlay(fd, digest);
    } finally {
      closeSync(fd);
    }
    this.mount = mountAt(this.request.target);
    if (this.mount && !fuse) this.names = new NameCache(this.mount.device);
    // A FUSE mount is dead without us. The kernel's mount stays, and still serves the objects that its store has.
    const stop = (): unknown => (fuse ? this.unmount().catch(this.warn) : this.session!.close());
    run.signal?.addEventListener('abort', stop);
    this.undo.push(() => run.signal?.removeEventListener('abort', stop));
    if (run.signal?.aborted) stop();
    if (fetching.prefetch) this.fetcher!.prefetch();
    const done = this.session!.run().finally(() => this.close());
    return { ...result, done, unmount: () => this.unmount().then(() => done) };
  }

  async close(): Promise<void> {
    this.session?.close();
    this.ending.abort();
    for (const step of this.undo.splice(0).reverse()) await step();
  }

  private readonly warn = (error: unknown): void => {
    if (!this.ending.signal.aborted) this.run.onWarning?.((error as Error).message);
  };

  /** Whether our mount is still at the target. Another may have taken its place. */
  private get isInPlace(): boolean {
    const there = mountAt(this.request.target);
    return there !== undefined && there.id === this.mount?.id && there.device === this.mount.device;
  }

  private async unmount(): Promise<void> {
    // The session closes first, so that nothing which unmounts waits for an answer of ours.
    this.session!.close();
    if (this.isInPlace) await this.detach();
  }

  private async checkDigest(data: Buffer, expected: string): Promise<void> {
    const actual = await paced(verityDigest([data], algorithmOf(expected)), this.run);
    if (actual !== expected)
      throw new ComposefsError(
        'WRONG_DIGEST',
        `${showText(this.request.image)} has the wrong digest: it has ${actual}, and ${expected} was expected`,
        { file: this.request.image },
      );
  }

  private async prepare(tree: SortedTree, isChecked: boolean): Promise<void> {
    const { serving, rows } = this;
    const { record, fetching, setting, fuse } = this.request;
    const { table } = tree;
    if (record !== undefined) this.recorder = new Recorder(record, table, serving);
    this.undo.push(() => this.recorder?.close());
    if (fetching.from.length === 0) return;
    const note = (row: number): void => {
      const isFetchable = table.form[row] === EXTERNAL && table.isNamedByDigest(row);
      if (isFetchable && !rows.has(table.digest(row)!)) rows.set(table.digest(row)!, row);
    };
    await paced(forEach(tree.depthFirst(), note), this.run);
    const { limits, nocull } = await readLimits(fetching, this.run);
    const fetcher = (this.fetcher = await OnDemandFetcher.open(table, rows, {
      ...serving,
      from: fetching.from,
      token: fetching.token,
      concurrency: fetching.concurrency,
      stores: setting.stores,
      limits,
      nocull,
      verity: isChecked && !fuse ? 'require' : 'try',
      forgetNames: () => this.names?.forgetUnused(),
      makeOthersLetGo: () => forgetNamesOfSharers(setting.stores[0]!, this.mount?.device),
    }));
    this.undo.push(() => fetcher.close());
  }

  private mountOverlay(fd: number, digest: string | undefined): MountResult {
    const layer = trigger((wanted) => {
      this.recorder?.note(this.rows.get(wanted));
      return this.fetcher!.provide(wanted);
    });
    return mountInKernel(
      { name: this.request.image, fd, digest },
      this.request.target,
      this.request.setting,
      this.run,
      (device) => {
        const session = (this.session = new FuseSession(device, layer, this.warn));
        return () => void session.serveOne(1);
      },
    );
  }

  private async mountView(
    tree: SortedTree,
    formatVersion: number,
    digest: string | undefined,
  ): Promise<MountResult> {
    checkAborted(this.run);
    const { target, setting, allowsOthers } = this.request;
    const isInNamespace = isInUserNamespace();
    const isShared = allowsOthers || (process.geteuid!() === 0 && !isInNamespace);
    const needsDigests = digest !== undefined || setting.verity === 'require';
    const beforeOpen = (file: Row): Promise<unknown> | undefined => {
      this.recorder?.note(file.inode);
      return this.fetcher?.provide(file.digest ?? '')?.then((hasCome) => hasCome || refuse(file));
    };
    const opened = openStores(setting.stores);
    this.undo.push(() => opened.close());
    const files = new ServedFiles(
      tree.table,
      { stores: opened.stores, needsDigests, beforeOpen },
      this.serving,
    );
    this.undo.push(() => files.close());
    const view = new TreeView(tree, files, { formatVersion, isShared, isInNamespace });
    checkAborted(this.serving);
    const mounted = await mountFuse(target, setting.generic, [
      ...(isShared ? ['allow_other', 'default_permissions'] : []),
      ...setting.generic.selinux.map(([key, value]) => `${key}="${value}"`),
    ]);
    this.detach = () => mounted.unmount();
    this.session = new FuseSession(mounted.fd, view, this.warn);
    return { digest: digest ?? null, verity: true, readOnly: true };
  }
}

/** Mounts the image and starts to serve it. After a failure nothing is left open. */
export async function startServing(request: ServeRequest, run: NetworkOptions): Promise<ServedMount> {
  const server = new MountServer(request, run);
  try {
    return await server.start();
  } catch (error) {
    await server.close();
    throw error;
  }
}
