// Many faults of one cause.
import test from 'ava';
import { faultLines } from '../../../dist/cli/text/fault.js';
import { published } from '../../helpers/published.js';
import { serve } from '../../helpers/servers.js';

const headings = (stdout) => stdout.split('\n').filter((line) => line.startsWith('error'));

test('a fetch groups its failures by cause, and --json lists each', async (t) => {
  const { w, objects } = await published(t, 60);
  const { url } = await serve(t, (request, response) => {
    const index = objects.indexOf(request.url.slice(1));
    if (index >= 30) response.end('x'.repeat(index));
    else response.writeHead(index === 0 ? 403 : 404).end();
  });
  const fetch = `cfs store fetch store image --from ${url}`;
  const { stdout, exitCode } = await w.run(fetch);
  t.deepEqual(headings(stdout), [
    `error: ${objects[0]}: ${url}/: HTTP 403`,
    `error: 29 objects: ${url}/: HTTP 404`,
    `error: 30 objects: ${url}/: it has N bytes, and should have N`,
  ]);
  t.deepEqual([exitCode, stdout.split('\n').length], [1, 19]);
  t.true(stdout.includes(`  ${objects[30]}: ${url}/: it has 30 bytes`));
  t.deepEqual(
    (await w.json(fetch)).failures.map(({ object }) => object),
    objects,
  );
});

test('both verify commands group their faults', async (t) => {
  const { w, objects } = await published(t, 30);
  await w.sh(`cd origin; rm ${objects.slice(0, 20).join(' ')}`);
  for (const name of objects.slice(20)) {
    const data = w.read(`origin/${name}`).reverse();
    await w.ok(`rm origin/${name}`);
    w.write(`origin/${name}`, data);
  }
  for (const command of ['cfs verify image --store origin', 'cfs store verify origin image']) {
    const { stdout } = await w.run(command);
    t.deepEqual(headings(stdout).sort(), [
      "error: 10 objects: the object's data has the digest DIGEST, and should have DIGEST",
      'error: 20 objects: the object is missing',
    ]);
    t.regex(stdout, /failed: 30 faults$/);
  }
});

test('payloads group too, endless causes are cut short, and no fault of an image is left out', (t) => {
  const lines = (make) => [
    ...faultLines(
      Array.from({ length: 100 }, (_, index) => ({ severity: 'error', affected: [], ...make(index) })),
    ),
  ];
  t.is(
    lines((n) => ({ kind: 'unsafe-payload', message: `the payload ../${n} is not a path inside the store` }))
      .length,
    5,
  );
  t.deepEqual(lines((n) => ({ object: 'o', message: `HTTP ${400 + n}` })).slice(30), [
    'and 70 more faults with other causes, which --json lists',
  ]);
  t.is(lines(() => ({ kind: 'damaged-image', message: 'it is cut short' })).length, 100);
});
