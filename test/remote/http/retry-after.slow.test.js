// How a server's Retry-After is read and obeyed: https://www.rfc-editor.org/rfc/rfc9110#section-10.2.3
import test from 'ava';
import { writeFiles } from '../../helpers/data.js';
import { mockRegistry, refusal } from '../../helpers/mock-registry.js';
import { serve } from '../../helpers/servers.js';
import { isolated, pushedToMock } from '../../helpers/registry-setting.js';

/** One moment in the three forms of https://www.rfc-editor.org/rfc/rfc9110#section-5.6.7 */
const DATES = ['Sun, 06 Nov 1994 08:49:37 GMT', 'Sunday, 06-Nov-94 08:49:37 GMT', 'Sun Nov  6 08:49:37 1994'];

for (const date of DATES)
  test(`"${date}" is in UTC, whatever the machine's zone`, async (t) => {
    const headers = { date: 'Sun, 06 Nov 1994 07:49:37 GMT', 'retry-after': date };
    const { host } = await mockRegistry(t, { habit: () => ({ status: 429, headers }) });
    await isolated(t).fails(`cfs digest docker://${host}/app:v1`, 2, /asking for a pause of 3600 s/, {
      env: { TZ: 'America/New_York' },
    });
  });

for (const status of [403, 429, 503])
  test(`a server that answers ${status} and asks for an hour's pause is not asked for every object`, async (t) => {
    const w = isolated(t);
    writeFiles(w, 'tree', 50);
    await w.ok('cfs build tree image --store origin');
    const { url, requests } = await serve(t, (_, response) =>
      response.writeHead(status, { 'retry-after': 3600 }).end(),
    );
    const { failures } = await w.json(`cfs store fetch got image --from ${url} --concurrency 1`);
    t.is(failures.length, 50);
    t.is(requests.length, 32);
    for (const { message } of failures) t.regex(message, /asking for a pause of 3600 s/);
  });

for (const [kind, written] of Object.entries({ manifest: 'manifest', blob: 'upload' }))
  for (const pause of [0, 3600])
    test(`a 403 that asks for ${pause} s does not excuse the check of a ${kind} that was lost`, async (t) => {
      const { w, registry } = await pushedToMock(t);
      registry.habit = async (call) => {
        if (call.method === 'PUT' && call.kind === written) {
          await call.body();
          return { status: 201 };
        }
        if (call.kind === kind) return refusal(403, 'DENIED', 'slow down', { 'retry-after': pause });
      };
      const push = `cfs push v1.cfs docker://${registry.host}/other:v1 --store objects --retries 1`;
      await w.fails(push, 2, /HTTP 403/);
    });

test("a token server's 403 with Retry-After is not taken for a refused login", async (t) => {
  const habit = ({ path }) =>
    path === '/token'
      ? { status: 403, headers: { 'retry-after': 3600 } }
      : { status: 401, headers: { 'www-authenticate': `Bearer realm="${url}/token"` } };
  const { host, url } = await mockRegistry(t, { habit });
  await isolated(t).fails(`cfs digest docker://${host}/app:v1`, 2, /pause of 3600 s from its token server/);
});
