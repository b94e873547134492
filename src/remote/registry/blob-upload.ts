// Sends one blob: in one request if the registry takes that, else in chunks, and on from where it was cut.
// https://github.com/opencontainers/distribution-spec/blob/main/spec.md#pushing-blobs
import type { Request } from '../http/client.js';
import type { Exchange } from '../http/exchange.js';
import { silenceLimitOf, type NetworkOptions } from '../http/options.js';
import { retrying, type Backoff } from '../http/retry.js';
import { TransferError } from '../http/transfer-error.js';
import { blobState, namesOtherDigest } from './blob-check.js';
import type { BlobName } from './blob-download.js';
import type { Session } from './session.js';

const LARGEST_CHUNK = 64 << 20;
const SMALLEST_CHUNK = 16 << 10;
/** Some registries store a blob at no more than this many bytes in a millisecond. */
const SLOWEST_COMMIT = 4000;
/** The statuses with which a registry says that it takes no upload in this manner. */
const WRONG_MANNER = [400, 405, 411, 416, 501];

/** A blob to send. */
export interface BlobContent extends BlobName {
  /** Its bytes from `start` up to `end`, or all of them. */
  chunks(start?: number, end?: number): AsyncIterable<Uint8Array>;
}

/** The manner of upload that last worked with a registry. */
export interface UploadHabits {
  /** The most bytes in one request. */
  chunkSize: number;
  /** The data goes in PATCH requests, and none with the closing PUT. */
  needsPatch: boolean;
  /** The blobs that got through only in chunks, after a cut. One may be bad luck, so it changes no habit. */
  blobsCut: number;
}

/** How long a registry may think about a write. One on object storage copies a blob before it answers. */
export const commitPatience = (size: number, options: NetworkOptions): number =>
  10 * silenceLimitOf(options) + size / SLOWEST_COMMIT;

/** The count of bytes in an upload's Range header. `0-0` may mean one byte or none, and we take it as none. */
function receivedIn(answer: Exchange): number | undefined {
  const last = /^(?:bytes=)?0-(\d+)$/.exec(answer.header('range') ?? '')?.[1];
  return last === undefined ? undefined : Number(last) && Number(last) + 1;
}

/** Tells the registry that an upload will not be finished. A failure is of no account, since uploads expire. */
export async function cancelUpload(session: Session, address: URL): Promise<void> {
  await session.send(address, { method: 'DELETE' }).then(
    (answer) => answer.drop(),
    () => undefined,
  );
}

export class BlobUpload {
  /** Where the next request goes. Undefined while no upload is open. */
  private address: URL | undefined;
  /** The bytes that the registry has, and the most that it ever had. */
  private offset = 0;
  private furthest = 0;
  private leastChunk = SMALLEST_CHUNK;
  /** The last request that carried or closed the blob. */
  private last: { length: number; wasCut: boolean } | undefined;
  private manner: UploadHabits;
  private hasTriedPatch = false;
  /** Chunks are in use only because a connection was cut. If they are refused, whole uploads are tried again. */
  private afterCut: 'no' | 'trying chunks' | 'chunks refused' = 'no';

  constructor(
    private readonly session: Session,
    private readonly blob: BlobContent,
    private readonly habits: UploadHabits,
  ) {
    this.manner = { ...habits };
  }

  async run(): Promise<void> {
    try {
      await retrying(this.session.server.options, (backoff) => this.tryOnce(backoff));
      const blobsCut = this.habits.blobsCut + Number(this.afterCut === 'trying chunks');
      const mayBeLuck = this.afterCut === 'trying chunks' && blobsCut < 2;
      Object.assign(this.habits, mayBeLuck ? {} : this.manner, { blobsCut });
    } catch (error) {
      if (error instanceof TransferError && error.facts.status) await this.cancel();
      throw error;
    }
  }

  private async tryOnce(backoff: Backoff): Promise<void> {
    // The blob may have arrived, and only the answer have been lost.
    if (this.last && (await blobState(this.session, this.blob)) === 'whole') return;
    await this.findOffset(backoff);
    for (;;) {
      try {
        return await this.sendRest(backoff);
      } catch (error) {
        if (!(error instanceof TransferError) || !this.address) throw error;
        const { status = 0 } = error.facts;
        if (!error.isTransient && this.changeManner(status)) await this.cancel();
        // The registry has forgotten the upload, or has other bytes than we think.
        else if (status === 404 || status === 416)
          throw new TransferError(error.message, { status, isTransient: true });
        else throw error;
      }
    }
  }

  /** Picks another manner of upload after a refusal. False if there is none left to try. */
  private changeManner(status: number): boolean {
    if (status === 413) return this.shrinkChunks(2);
    // ghcr.io answers a large chunk with 416. At the start of an upload, the offset cannot be what is wrong.
    if (status === 416 && this.offset === 0 && this.shrinkChunks(2)) return true;
    if (status > 0 && this.afterCut === 'trying chunks')
      [this.manner, this.afterCut] = [{ ...this.habits }, 'chunks refused'];
    else if (WRONG_MANNER.includes(status) && !this.hasTriedPatch)
      this.manner.needsPatch = this.hasTriedPatch = true;
    else return false;
    return true;
  }

  /** Picks a smaller chunk size, if there is one. It is a power of two, as limits such as nginx's 1 MiB usually are. */
  private shrinkChunks(divisor: number): boolean {
    const refused = this.last?.length ?? 0;
    const smaller = Math.min(LARGEST_CHUNK, 2 ** Math.ceil(Math.log2(refused)) / divisor);
    if (refused <= this.leastChunk) return false;
    this.manner.chunkSize = Math.max(this.leastChunk, smaller);
    return true;
  }

  /** After a failure, asks how much has arrived. If that is nothing, or it does not say, the upload starts over. */
  private async findOffset(backoff: Backoff): Promise<void> {
    if (!this.address) return;
    const answer = await this.session.send(this.address, { method: 'GET' }).catch((error: unknown) => {
      if (!(error instanceof TransferError) || error.isTransient) throw error;
    });
    await answer?.drop();
    const received = answer && answer.status < 300 ? (receivedIn(answer) ?? 0) : 0;
    // A count below what the registry has already confirmed cannot be trusted.
    const canResume =
      answer &&
      received >= Math.max(1, this.offset) &&
      received <= this.blob.size &&
      this.afterCut !== 'chunks refused';
    const isStuck = !canResume || received <= this.offset;
    // A gateway may cut a body that it finds too large, and never say so.
    const hasShrunk =
      isStuck && this.last?.wasCut && this.afterCut !== 'chunks refused' && this.shrinkChunks(4);
    if ((canResume || hasShrunk) && this.habits.chunkSize === Infinity) this.afterCut = 'trying chunks';
    if (canResume) this.moveOn(answer, received, backoff);
    else await this.cancel();
  }

  private async sendRest(backoff: Backoff): Promise<void> {
    const { digest, size } = this.blob;
    if (!this.address) await this.open();
    const isAtOnce = this.offset === 0 && size <= this.manner.chunkSize && !this.manner.needsPatch;
    while (!isAtOnce && this.offset < size) {
      const end = Math.min(size, this.offset + Math.max(this.manner.chunkSize, this.leastChunk));
      // ECR answers 201.
      const answer = await this.sendBytes('PATCH', this.address!, end, [202, 201, 204]);
      // ECR's Range stays at the first chunk. The closing PUT checks the digest, so lost bytes still show.
      const stated = receivedIn(answer) ?? end;
      this.moveOn(answer, stated > this.offset ? Math.min(end, stated) : end, backoff);
    }
    const address = new URL(this.address!);
    // The query is the server's own, and stays as it is written.
    address.search += `${address.search ? '&' : ''}digest=${encodeURIComponent(digest)}`;
    const answer = await this.sendBytes('PUT', address, size, [201, 200, 202, 204]);
    this.address = undefined;
    if (namesOtherDigest(answer, digest))
      throw new TransferError(`it has stored the blob ${digest} under another digest`);
    if (answer.status !== 201 && (await blobState(this.session, this.blob)) !== 'whole')
      throw await this.session.server.refusalOf(answer);
  }

  private async open(): Promise<void> {
    const { server } = this.session;
    const answer = await server.expect(await this.session.send('blobs/uploads/', { method: 'POST' }), 202);
    await answer.drop();
    this.address = server.addressOf(answer.header('location'), answer.url);
    this.offset = 0;
    this.leastChunk = Math.max(SMALLEST_CHUNK, Number(answer.header('oci-chunk-min-length')) || 0);
  }

  /** Sends the bytes from the offset up to `end`. */
  private async sendBytes(
    method: 'PUT' | 'PATCH',
    address: URL,
    end: number,
    statuses: number[],
  ): Promise<Exchange> {
    const { session, blob, offset } = this;
    const request: Request = {
      method,
      headers: {
        'content-type': 'application/octet-stream',
        'content-length': String(end - offset),
        ...(method === 'PATCH' && { 'content-range': `${offset}-${end - 1}` }),
      },
      body: end > offset ? () => blob.chunks(offset, end) : undefined,
      patience: commitPatience(blob.size, session.server.options),
    };
    const last = (this.last = { length: end - offset, wasCut: false as boolean });
    this.hasTriedPatch ||= method === 'PATCH';
    const answer = await session.send(address, request).catch((error: unknown) => {
      last.wasCut = error instanceof TransferError && error.facts.connection === 'cut';
      throw error;
    });
    await (await session.server.expect(answer, ...statuses)).drop();
    return answer;
  }

  private moveOn(answer: Exchange, received: number, backoff: Backoff): void {
    const location = answer.header('location');
    if (location) this.address = this.session.server.addressOf(location, answer.url);
    this.offset = received;
    if (received > this.furthest) backoff.noteProgress();
    this.furthest = Math.max(this.furthest, received);
  }

  private async cancel(): Promise<void> {
    const { address } = this;
    this.address = undefined;
    if (address) await cancelUpload(this.session, address);
  }
}
