// Whether a registry has a blob, whole.
// https://github.com/opencontainers/distribution-spec/blob/main/spec.md#checking-if-content-exists-in-the-registry
import { rangeHeader } from '../http/byte-ranges.js';
import type { Exchange } from '../http/exchange.js';
import type { BlobName } from './blob-download.js';
import { isWebPage } from './messages.js';
import type { Session } from './session.js';

/** `damaged`: it has something else under that digest. `unknown`: we may not ask. */
export type BlobState = 'whole' | 'absent' | 'damaged' | 'unknown';

/** Whether an answer names another digest, of the same hash. */
export function namesOtherDigest(answer: Exchange, digest: string): boolean {
  const stated = answer.header('docker-content-digest');
  return stated !== undefined && stated !== digest && stated.split(':')[0] === digest.split(':')[0];
}

async function sizeIn(answer: Exchange, expected: number): Promise<number> {
  if (answer.status === 416) return NaN;
  if (answer.header('content-range') !== undefined) {
    const [, last, total] = /-(\d+)(?:\/(\d+))?/.exec(answer.header('content-range') ?? '') ?? [];
    return Number(total ?? Number(last) + 1);
  }
  if (answer.length !== undefined) return answer.length;
  let size = 0;
  for await (const { length } of answer.chunks()) if ((size += length) > expected) break;
  return size;
}

/** One try. It throws only a failure that will pass, and a refused login. */
export async function blobState(session: Session, { digest, size }: BlobName): Promise<BlobState> {
  const path = `blobs/${digest}`;
  const ask = async (method: 'HEAD' | 'GET', headers?: Record<string, string>): Promise<Exchange> => {
    const answer = await session.send(path, { method, headers });
    if (session.server.client.refusalOf(answer).willPass) throw await session.server.refusalOf(answer);
    return answer;
  };
  const head = await ask('HEAD');
  await head.drop();
  if (head.status === 404) return 'absent';
  if (head.status === 200 && head.length === size && !isWebPage(head))
    return namesOtherDigest(head, digest) ? 'damaged' : 'whole';

  // Some gateways drop the length from HEAD, and some storage allows only GET. The last byte tells the size too.
  const answer = await ask('GET', { range: rangeHeader([[size - 1, size]]) });
  try {
    if (answer.status === 403 || answer.status === 405) return 'unknown';
    if (![200, 206, 416].includes(answer.status)) return 'absent';
    if ((await sizeIn(answer, size)) === size) return 'whole';
    return answer.status === 200 && isWebPage(answer) ? 'absent' : 'damaged';
  } finally {
    await answer.drop();
  }
}
