// The images of podman and docker on this machine, which skopeo knows how to get at.
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import * as v from 'valibot';
import { attempt, ComposefsError } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import type { RunOptions } from '../../../base/run.js';
import { runProgram, type ProgramResult } from '../../../system/process/programs.js';
import { Scratch } from '../../../system/files/scratch.js';
import type { ReadRequest } from '../source.js';
import { isKnownDigest, type Blob, type Layer, type StoredLayer } from '../../../remote/oci/blobs.js';
import type { Reference } from '../../../formats/input/container-name.js';

const COPY = ['copy', '--quiet', '--remove-signatures', '--dest-oci-accept-uncompressed-layers'];

/** The part of an image's configuration that lists the digests of its layers' plain tars. */
const Config = v.object({ rootfs: v.object({ diff_ids: v.array(v.string()) }) });

/**
 * An image in a temporary OCI layout, which `close` removes. skopeo does not copy a blob whose file is there already,
 * so an empty file, a placeholder, keeps it from copying a layer that the cache knows.
 */
export class EngineCopy {
  readonly path: string;
  /** The layers that are named by their plain tars, with no size, since a placeholder has the wrong one. */
  private readonly plain = new Set<string>();
  private readonly placeholders = new Set<string>();
  /** The layers whose placeholders the next copy replaces. */
  private readonly wanted = new Set<string>();
  private copying: Promise<void> = Promise.resolve();

  private constructor(
    private readonly source: string,
    private readonly scratch: Scratch,
    private readonly run: RunOptions,
  ) {
    this.path = join(scratch.path, 'layout');
  }

  static async make({ transport, path }: Reference, request: ReadRequest): Promise<EngineCopy> {
    const scratch = attempt('write to', tmpdir(), () => Scratch.directory(tmpdir()));
    const copy = new EngineCopy(path, scratch, request.run);
    try {
      // Docker exports the whole image for any question about it, so to ask first would cost more than it saves.
      if (request.cache && transport === 'containers-storage') await copy.leaveOutKnown(request);
      await copy.copyAbsent();
      return copy;
    } catch (error) {
      copy.close();
      throw error;
    }
  }

  /** The layer that `layerOf` makes of a blob, but copied before it is read if it was left out. */
  layer(blob: Blob, layerOf: (blob: Blob) => StoredLayer): StoredLayer {
    if (!this.plain.has(blob.digest)) return layerOf(blob);
    const layer = layerOf({ ...blob, size: undefined });
    const read: Layer['read'] = async (observe, work) => {
      await this.copyAfterAll(blob.digest);
      await layer.read(observe, work);
    };
    return { ...layer, read };
  }

  close(): void {
    this.scratch.remove();
  }

  private fileOf(digest: string): string {
    return join(this.path, 'blobs', digest.replace(':', '/'));
  }

  private async leaveOutKnown(request: ReadRequest): Promise<void> {
    const { isRemembered } = await import('./layer-cache.js');
    for (const digest of await this.plainDigests()) {
      this.plain.add(digest);
      if (!isRemembered({ digest }, request)) continue;
      const file = this.fileOf(digest);
      attempt('write', file, () => {
        mkdirSync(dirname(file), { recursive: true });
        writeFileSync(file, '');
      });
      this.placeholders.add(digest);
    }
  }

  /** Only a forecast: the copy says which layers the image has, and reports what is wrong with it. */
  private async plainDigests(): Promise<string[]> {
    const { stdout } = await this.skopeo('inspect', '--config', '--raw', this.source);
    try {
      return v.parse(Config, JSON.parse(stdout)).rootfs.diff_ids.filter(isKnownDigest);
    } catch {
      return [];
    }
  }

  /** One skopeo runs at a time, for all the layers that were asked for while the one before ran. */
  private async copyAfterAll(digest: string): Promise<void> {
    if (!this.placeholders.has(digest)) return;
    this.wanted.add(digest);
    await (this.copying = this.copying.then(() => this.replaceWanted()));
    if (!existsSync(this.fileOf(digest)))
      throw new ComposefsError('SOURCE_CHANGED', `it no longer has the layer ${digest}; run this again`);
  }

  private async replaceWanted(): Promise<void> {
    const digests = [...this.wanted].filter((digest) => this.placeholders.has(digest));
    this.wanted.clear();
    if (digests.length === 0) return;
    for (const file of digests.map((digest) => this.fileOf(digest)))
      attempt('remove', file, () => rmSync(file, { force: true }));
    await this.copyAbsent();
    for (const digest of digests) if (existsSync(this.fileOf(digest))) this.placeholders.delete(digest);
  }

  /** Copies the blobs that have no file in the layout. */
  private async copyAbsent(): Promise<void> {
    const { ran, ok, ending, stderr } = await this.skopeo(...COPY, this.source, 'oci:layout');
    if (!ran)
      throw new ComposefsError('UNSUPPORTED', 'this kind of source needs skopeo, which is not installed');
    const last = stderr.trim().split('\n').at(-1) ?? '';
    const said = showText(/msg="(.*)"/.exec(last)?.[1]?.replaceAll('\\"', '"') ?? last);
    if (!ok)
      throw new ComposefsError(
        'IO',
        `skopeo cannot copy it: ${said ? `${said} (it ${ending})` : `it ${ending}`}`,
      );
  }

  /** Its own temporary files go with ours, even if it is killed. */
  private skopeo(...words: string[]): Promise<ProgramResult> {
    const folder = this.scratch.path;
    return runProgram('skopeo', ['--tmpdir', folder, ...words], { cwd: folder, signal: this.run.signal });
  }
}
