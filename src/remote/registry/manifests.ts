// Reads a manifest from a registry: https://github.com/opencontainers/distribution-spec/blob/main/spec.md#pulling-manifests
import { createHash } from 'node:crypto';
import { MAX_JSON_SIZE } from '../../base/json.js';
import { TransferError } from '../http/transfer-error.js';
import { namesOtherDigest } from './blob-check.js';
import { isWebPage } from './messages.js';
import type { Session } from './session.js';

export const ACCEPTED_TYPES = [
  'oci.image.manifest.v1',
  'oci.image.index.v1',
  'docker.distribution.manifest.v2',
  'docker.distribution.manifest.list.v2',
].map((name) => `application/vnd.${name}+json`);

export interface FetchedManifest {
  data: Buffer;
  digest: string;
  mediaType: string;
  /** The server states another digest for it. */
  isMislabelled?: boolean;
}

/** One try, by tag or digest. The error for one that is absent has the status 404. */
export async function fetchManifest(
  session: Session,
  reference: string,
  headers?: Record<string, string>,
): Promise<FetchedManifest> {
  const { server } = session;
  const answer = await session.send(`manifests/${reference}`, {
    method: 'GET',
    headers: { accept: ACCEPTED_TYPES.join(', '), ...headers },
  });
  const data = await (await server.expect(answer, 200)).read(MAX_JSON_SIZE);
  // Some servers label every file as a web page, and some label none, so the data decides.
  const first = /\S/.exec(data.toString('latin1', 0, 64))?.[0];
  if (first === '<' || (isWebPage(answer) && first !== '{')) throw await server.refusalOf(answer, true);
  const algorithm = /^(\w+):/.exec(reference)?.[1];
  const digest = `${algorithm ?? 'sha256'}:${createHash(algorithm ?? 'sha256')
    .update(data)
    .digest('hex')}`;
  if (algorithm && digest !== reference)
    throw new TransferError(`the manifest ${reference} is damaged: its data has another digest`);
  const mediaType = answer.header('content-type')?.split(';')[0]!.trim() ?? '';
  return { data, digest, mediaType, isMislabelled: namesOtherDigest(answer, digest) };
}
