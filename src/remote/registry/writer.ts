// Writes blobs and a tag to a registry, and believes no success that the registry does not confirm when asked.
import type { NetworkOptions } from '../http/options.js';
import { retrying } from '../http/retry.js';
import { TransferError, transientError } from '../http/transfer-error.js';
import { blobState, namesOtherDigest, type BlobState } from './blob-check.js';
import type { BlobName } from './blob-download.js';
import {
  BlobUpload,
  cancelUpload,
  commitPatience,
  type BlobContent,
  type UploadHabits,
} from './blob-upload.js';
import { nameOfRepository, openSession, reportedAs, scopeOf } from './connect.js';
import { locationForPush, registriesConfFor } from './locations.js';
import { ACCEPTED_TYPES, fetchManifest, type FetchedManifest } from './manifests.js';
import type { ImageName } from './name.js';
import { Session } from './session.js';

/** A registry may cache what a tag names. */
const FRESH = { 'cache-control': 'no-cache' };

export class RegistryWriter {
  private readonly session: Session;
  private readonly habits: UploadHabits = { chunkSize: Infinity, needsPatch: false, blobsCut: 0 };
  /** Blobs that the registry took, but does not show yet. */
  private readonly unconfirmed: BlobName[] = [];
  /** By the repository that blobs are mounted from. Each has its own token, so that a refusal of it harms nothing else. */
  private readonly mounting = new Map<string, Session | 'refused'>();

  constructor(
    private readonly name: ImageName,
    private readonly options: NetworkOptions,
  ) {
    this.session = openSession(locationForPush(name, registriesConfFor(name, options)), 'pull,push', options);
  }

  /** A blob with the wrong size counts as absent, so that a push mends it or fails. */
  hasBlob(blob: BlobName): Promise<boolean> {
    return this.reporting(async () => (await this.stateOf(blob)) === 'whole');
  }

  /** Takes a blob over from another repository of the registry. That is a shortcut, so any refusal just gives false. */
  async mountBlob(blob: BlobName, from: string): Promise<boolean> {
    const { server } = this.session;
    const scopes = [scopeOf(this.name.repository, 'pull,push'), scopeOf(from, 'pull')];
    const session = this.mounting.get(from) ?? new Session(server, scopes);
    if (session === 'refused') return false;
    this.mounting.set(from, session);
    const target = `blobs/uploads/?${String(new URLSearchParams({ mount: blob.digest, from }))}`;
    try {
      const answer = await retrying(this.options, async () =>
        server.expect(await session.send(target, { method: 'POST' }), 201, 202, 404),
      );
      await answer.drop();
      // A registry that declines opens an upload instead.
      if (answer.status === 202)
        await cancelUpload(session, server.addressOf(answer.header('location'), answer.url));
      return answer.status === 201 && (await this.stateOf(blob)) === 'whole';
    } catch (error) {
      if (!(error instanceof TransferError)) throw error;
      this.mounting.set(from, 'refused');
      return false;
    }
  }

  putBlob(blob: BlobContent): Promise<void> {
    return this.reporting(async () => {
      await new BlobUpload(this.session, blob, this.habits).run();
      if (!(await this.isShown(blob))) this.unconfirmed.push({ digest: blob.digest, size: blob.size });
    });
  }

  /** Sets the tag, once every blob is known to be there. */
  putManifest(manifest: FetchedManifest): Promise<void> {
    return this.reporting(async () => {
      // Some registries show a blob only once a manifest names it. Under its digest alone, that moves no tag.
      if (this.unconfirmed.length > 0)
        await this.sendManifest(manifest.digest, manifest).catch((error: unknown) => {
          if (!(error instanceof TransferError)) throw error;
        });
      for (const blob of this.unconfirmed)
        await retrying(this.options, async () => {
          if (!(await this.isShown(blob)))
            throw transientError(`it took the blob ${blob.digest}, and does not have it`);
        });
      await this.sendManifest(this.name.reference, manifest);
    });
  }

  close(): Promise<void> {
    return this.session.server.client.close();
  }

  private stateOf(blob: BlobName): Promise<BlobState> {
    return retrying(this.options, () => blobState(this.session, blob));
  }

  /** Whether the registry has a blob that was just sent. Where the login may write but not read, the registry's 201 has to do. */
  private async isShown(blob: BlobName): Promise<boolean> {
    const state = await this.stateOf(blob);
    if (state !== 'damaged') return state !== 'absent';
    throw new TransferError(
      `its copy of the blob ${blob.digest} is damaged, and sending it again did not replace it; its administrator must delete that blob`,
    );
  }

  private async sendManifest(reference: string, manifest: FetchedManifest): Promise<void> {
    const { session, options } = this;
    const { data, digest, mediaType } = manifest;
    let status: number | undefined;
    await retrying(options, async () => {
      // It may have arrived, and only the answer have been lost. A second PUT fails where tags are immutable.
      if (status !== undefined && (await this.names(reference, digest))) return;
      status = 0;
      const answer = await session.send(`manifests/${reference}`, {
        method: 'PUT',
        headers: { 'content-type': mediaType },
        body: data,
        patience: commitPatience(data.length, options),
      });
      if (![201, 200, 202, 204].includes(answer.status)) {
        const refusal = await session.server.refusalOf(answer);
        // An immutable tag may refuse even the manifest that it names, as when a push is run again.
        if (!refusal.willPass && (await this.names(reference, digest).catch(() => false))) return;
        // A registry's storage may show a new blob only after a while.
        throw refusal.facts.code?.endsWith('BLOB_UNKNOWN') ? transientError(refusal.message) : refusal;
      }
      ({ status } = answer);
      await answer.drop();
      if (namesOtherDigest(answer, digest))
        throw new TransferError('it has changed the manifest, which now has another digest');
    });
    await retrying(options, async () => {
      if (!((await this.names(reference, digest)) ?? status === 201))
        throw transientError(
          `it took the manifest, and ${reference} does not name it; the tag may be immutable, or another push may have moved it`,
        );
    });
  }

  /** Whether the tag or digest names that manifest. Undefined if the login may not read. */
  private async names(reference: string, digest: string): Promise<boolean | undefined> {
    // HEAD comes first, because Docker Hub counts each GET against a quota.
    const headers = { accept: ACCEPTED_TYPES.join(', '), ...FRESH };
    const head = await this.session.send(`manifests/${reference}`, { method: 'HEAD', headers });
    await head.drop();
    if (head.status === 200 && head.header('docker-content-digest') === digest) return true;
    try {
      return (await fetchManifest(this.session, reference, FRESH)).digest === digest;
    } catch (error) {
      const status = error instanceof TransferError && !error.willPass ? error.facts.status : undefined;
      if (status !== 403 && status !== 404) throw error;
      return status === 404 ? false : undefined;
    }
  }

  private reporting<T>(work: () => Promise<T>): Promise<T> {
    return work().catch((error: unknown) => {
      throw error instanceof TransferError
        ? reportedAs(error, 'write to', nameOfRepository(this.name))
        : error;
    });
  }
}
