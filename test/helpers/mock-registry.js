// A registry in memory, on loopback. It follows the distribution specification until a test gives it a habit.
// https://github.com/opencontainers/distribution-spec/blob/main/spec.md
import { hash } from 'node:crypto';
import { serve } from './servers.js';

export const digestOf = (data) => `sha256:${hash('sha256', data)}`;

/** An answer with the specification's error body. */
export const refusal = (status, code, message = '', headers = {}) => ({
  status,
  headers: { 'content-type': 'application/json', ...headers },
  body: JSON.stringify({ errors: [{ code, message }] }),
});

/** The answer to a GET of `data`, with several ranges as multipart/byteranges. */
export function ranged(data, header) {
  if (!header) return { status: 200, body: data };
  const parts = [...header.matchAll(/(\d+)-(\d+)/g)].map(([, first, last]) => ({
    range: `bytes ${first}-${Math.min(last, data.length - 1)}/${data.length}`,
    body: data.subarray(Number(first), Number(last) + 1),
  }));
  if (parts.some(({ body }) => body.length === 0)) return { status: 416 };
  if (parts.length === 1)
    return { status: 206, headers: { 'content-range': parts[0].range }, body: parts[0].body };
  const pieces = parts.flatMap(({ range, body }) => [
    `--cut\r\nContent-Range: ${range}\r\n\r\n`,
    body,
    '\r\n',
  ]);
  return {
    status: 206,
    headers: { 'content-type': 'multipart/byteranges; boundary=cut' },
    body: Buffer.concat([...pieces, '--cut--\r\n'].map((piece) => Buffer.from(piece))),
  };
}

function answerBlob({ blobs }, { repository, reference, headers }) {
  const data = blobs.get(`${repository}@${reference}`);
  if (!data) return refusal(404, 'BLOB_UNKNOWN');
  const answer = ranged(data, headers.range);
  return { ...answer, headers: { ...answer.headers, 'docker-content-digest': reference } };
}

async function answerManifest({ manifests }, { method, repository, reference, headers, body }) {
  if (method === 'PUT') {
    const manifest = { data: await body(), type: headers['content-type'] };
    const digest = digestOf(manifest.data);
    for (const name of [reference, digest]) manifests.set(`${repository}@${name}`, manifest);
    return { status: 201, headers: { 'docker-content-digest': digest } };
  }
  const { data, type } = manifests.get(`${repository}@${reference}`) ?? {};
  if (!data) return refusal(404, 'MANIFEST_UNKNOWN');
  return {
    status: 200,
    headers: { 'content-type': type, 'docker-content-digest': digestOf(data) },
    body: data,
  };
}

async function answerUpload({ blobs, uploads }, { method, repository, reference, query, headers, body }) {
  const stored = (digest, data) => {
    blobs.set(`${repository}@${digest}`, data);
    return { status: 201, headers: { 'docker-content-digest': digest } };
  };
  const progress = (status, id) => ({
    status,
    headers: {
      location: `/v2/${repository}/blobs/uploads/${id}`,
      range: `0-${Math.max(0, uploads[id].length - 1)}`,
    },
  });
  if (method === 'POST') {
    const mounted = blobs.get(`${query.get('from')}@${query.get('mount')}`);
    return mounted ? stored(query.get('mount'), mounted) : progress(202, uploads.push(Buffer.alloc(0)) - 1);
  }
  if (!uploads[reference]) return refusal(404, 'BLOB_UPLOAD_UNKNOWN');
  if (method === 'GET') return progress(204, reference);
  if (method === 'DELETE') {
    uploads[reference] = undefined;
    return { status: 204 };
  }
  const added = await body();
  const start = headers['content-range'];
  if (start && parseInt(start) !== uploads[reference].length) return refusal(416, 'BLOB_UPLOAD_INVALID');
  const data = (uploads[reference] = Buffer.concat([uploads[reference], added]));
  if (method === 'PATCH') return progress(202, reference);
  uploads[reference] = undefined;
  return digestOf(data) === query.get('digest')
    ? stored(digestOf(data), data)
    : refusal(400, 'DIGEST_INVALID');
}

const KINDS = { 'blobs/uploads': 'upload', blobs: 'blob', manifests: 'manifest' };
const ANSWERS = {
  upload: answerUpload,
  blob: answerBlob,
  manifest: answerManifest,
  other: (_, { path }) => ({ status: path === '/v2/' ? 200 : 404 }),
};

function callOf(request, response) {
  const { method, headers } = request;
  const { pathname: path, searchParams: query } = new URL(request.url, 'http://registry.test');
  const [, repository, place, reference] =
    /^\/v2\/(.+?)\/(blobs\/uploads|blobs|manifests)\/([^/]*)$/.exec(path) ?? [];
  let reading;
  const body = () => (reading ??= request.toArray().then(Buffer.concat));
  const kind = KINDS[place] ?? 'other';
  return { method, kind, repository, reference, path, query, headers, body, request, response };
}

/** A header that is given as undefined is left out. */
function send(response, { status, headers, body = '' }) {
  const all = Object.entries({ 'content-length': Buffer.byteLength(body), ...headers });
  response.writeHead(status, Object.fromEntries(all.filter(([, value]) => value !== undefined))).end(body);
}

/**
 * `registry.habit(call, usual)` sees each request, and `usual()` does and gives what a good registry would.
 * The habit gives an answer as `{ status, headers, body }`, or undefined for the usual one, or 'cut' to close the
 * connection, or 'handled' if it sees to `call.response` itself. `registry.calls` lists the requests so far.
 * `blobs` and `manifests` are keyed by REPOSITORY@REFERENCE. With `tls`, it speaks HTTPS.
 */
export async function mockRegistry(t, { habit, tls } = {}) {
  const registry = { habit, calls: [], blobs: new Map(), manifests: new Map(), uploads: [] };
  const handle = async (request, response) => {
    const call = callOf(request, response);
    registry.calls.push(call);
    const usual = async () => ANSWERS[call.kind](registry, call);
    try {
      call.answer = (await registry.habit?.(call, usual)) ?? (await usual());
    } catch (error) {
      // A client may hang up in the middle of its request.
      if (error.code !== 'ECONNRESET') throw error;
      call.answer = 'cut';
    }
    if (call.answer === 'cut') response.destroy();
    else if (call.answer !== 'handled') send(response, call.answer);
  };
  const { server, url } = await serve(t, handle, tls);
  // A greeting of TLS gets the answer that a real server gives it.
  server.on('clientError', (_, socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'));
  return Object.assign(registry, { server, url, host: new URL(url).host });
}
