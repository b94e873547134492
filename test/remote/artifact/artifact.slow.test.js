import test from 'ava';
import { checkedObjects, noise, objectOf, writeFiles } from '../../helpers/data.js';
import { isolated, pushed, registryIn, SKOPEO, withRegistry } from '../../helpers/registry-setting.js';
import { until } from '../../helpers/until.js';

const isPack = (body) => body.length > 100_000;

withRegistry('skopeo')('what we push survives skopeo, and pulls from each copy', async (t) => {
  const { w, objects, digest, name } = await pushed(t);
  const other = await registryIn(t, w, 'other');
  for (const [index, copy] of [
    `docker://${other.host}/copy:v`,
    'oci-archive:copy.tar',
    'oci:copy:v',
  ].entries()) {
    await w.ok(`${SKOPEO} ${name}:v1 ${copy}`);
    t.like(await w.json(`cfs pull ${copy} ${index}.cfs --store s${index} --digest ${digest}`), {
      ok: true,
      digest,
      fetched: { objects: 61 },
    });
    t.deepEqual([checkedObjects(w.path(`s${index}`)), w.read(`${index}.cfs`)], [objects, w.read('v1.cfs')]);
  }
  await w.sh(`cfs push v1.cfs oci-archive:own.tar --store objects; ${SKOPEO} oci-archive:own.tar docker://${other.host}/own:v; mkdir empty
  cfs store fetch fetched v1.cfs --from empty --from oci:absent --from docker://${other.host}/own:v`);
  t.deepEqual(checkedObjects(w.path('fetched')), objects);
});

withRegistry()('an update moves only what has changed, through a registry or an archive', async (t) => {
  const { w, front, name, pull } = await pushed(t);
  await w.ok(pull);
  await w.sh('cp -r got offline');
  writeFiles(w, 'tree', 3, 20_000, 1000);
  const digest = await w.ok('cfs build tree v2.cfs --store objects');
  for (const destination of [`${name}:v2`, `${name}-other:v2`, 'oci-archive:update.tar']) {
    const result = await w.json(`cfs push v2.cfs ${destination} --store objects --base ${name}:v1`);
    t.like(result, { packed: { objects: 3 }, reused: { objects: 58 } });
    t.true(result.bytesSent < 75_000, destination);
  }
  front.bytes = 0;
  t.like(await w.json(`cfs pull ${name}-other:v2 got2.cfs --store got --digest ${digest}`), {
    fetched: { objects: 3 },
    present: 58,
  });
  t.true(front.bytes < 75_000);
  await w.sh(
    `cfs pull oci-archive:update.tar got3.cfs --store offline --digest ${digest}; cfs verify got3.cfs --store offline`,
  );
  const { failures, exitCode } = await w.json(
    `cfs pull oci-archive:update.tar got4.cfs --store bare --digest ${digest}`,
  );
  t.regex(JSON.stringify(failures[0]), /it is an update, which needs the objects of the image/);
  t.deepEqual([exitCode, w.exists('got4.cfs')], [1, false]);
});

withRegistry()(
  'a pull asks for neighbouring objects in one range, and copes if ranges are ignored',
  async (t) => {
    const { w, front, pull } = await pushed(t);
    await w.sh(`${pull}; cp -r got partial`);
    // d3/f10 and d3/f17 are neighbours in path order.
    const gone = [10, 17, 6].map((index) => `partial/${objectOf(noise(30_000 + index, index))}`);
    for (const ignoresRange of [false, true]) {
      const ranges = [];
      front.meddle = (request, response, pass) => {
        if (request.headers.range) ranges.push(request.headers.range);
        if (ignoresRange) delete request.headers.range;
        pass();
      };
      await w.sh(
        `rm ${gone.join(' ')}; ${pull.replace('--store got', '--store partial')}; cfs verify v1.cfs --store partial`,
      );
      t.regex(ranges.join(' '), ignoresRange ? /^bytes=\d+-\d+$/ : /^bytes=\d+-\d+ bytes=\d+-\d+$/);
    }
  },
);

// It has a short time-out, so it runs alone: the others would hold up its server.
withRegistry().serial(
  'each fault ends in a right store or a clear error, and a second run finishes the job',
  async (t) => {
    const { w, front, objects, pull } = await pushed(t);
    let count, running;
    const onPacks = (deliver) => (request, response, pass) =>
      pass((body) => (isPack(body) ? deliver(body, response) : response.end(body)));
    const killOnceItWrites = async () => {
      await until(async () => (await w.run('find got -type f -size +0')).stdout !== '');
      running.kill('SIGKILL');
    };
    const faults = {
      cuts: [
        onPacks((body, response) =>
          response.write(body.subarray(0, 700_000), () =>
            body.length > 700_000 ? response.destroy() : response.end(),
          ),
        ),
        0,
      ],
      'a passing 429': [
        (request, response, pass) =>
          ++count % 3 === 0 ? response.writeHead(429, { 'retry-after': 0 }).end() : pass(),
        0,
      ],
      'a lasting 429': [(request, response) => response.writeHead(429).end(), 2, /HTTP 429/],
      'wrong bytes in a small object': [
        onPacks((body, response) => response.end(body.fill(7, 50_000, 50_010))),
        1,
        /another digest\n.*got.cfs: \/d0\/f14$/m,
      ],
      'wrong bytes in a large one': [
        onPacks((body, response) => response.end(body.fill(7, 2_500_000, 2_500_010))),
        1,
        /\/large/,
      ],
      silence: [onPacks((body, response) => response.flushHeaders()), 1, /61 objects: .*timed out/],
      'a kill': [
        onPacks((body, response) => response.write(body.subarray(0, 2_000_000), killOnceItWrites)),
        undefined,
      ],
    };
    for (const [name, [meddle, status, message = /^/]] of Object.entries(faults)) {
      await w.sh('rm -rf got got.cfs');
      [front.meddle, count] = [meddle, 0];
      const { exitCode, stdout, stderr } = await (running = w.run(
        `${pull} --retries 1${name === 'silence' ? ' --timeout 1' : ''}`,
      ));
      t.deepEqual([exitCode, w.exists('got.cfs')], [status, status === 0], `${name}: ${stderr}`);
      t.regex(stdout + stderr, message, name);
      if (w.exists('got')) checkedObjects(w.path('got'));
      front.meddle = undefined;
      await w.ok(pull);
      t.deepEqual(checkedObjects(w.path('got')), objects, name);
    }
  },
);

withRegistry()('a push that fails leaves no tag, and a passing fault is retried', async (t) => {
  const { w, front, name } = await pushed(t);
  const command = `cfs push v1.cfs ${name}2:v --store objects --retries 1`;
  let left = Infinity;
  front.meddle = (request, response, pass) =>
    request.method === 'PUT' && left-- > 0 ? request.destroy() : pass();
  await w.fails(command, 2, /cannot write to docker:/);
  await w.fails(`cfs pull ${name}2:v got.cfs --store got`, 2, /no such image/);
  left = 1;
  await w.ok(command);
  t.regex(
    (await w.run(`cfs pull ${name}2:v got.cfs --store got`)).stderr,
    /whoever can write there chooses the image/,
  );
});

test('a push mends a damaged layout', async (t) => {
  const w = isolated(t);
  const objects = writeFiles(w, 'tree', 2);
  await w.sh(`cfs build tree image --store objects; cfs push image oci:layout --store objects
  for blob in layout/blobs/*/*; do printf XX | dd of=$blob conv=notrunc status=none; done
  cfs push image oci:layout --store objects; cfs pull oci:layout got.cfs --store got`);
  t.deepEqual(checkedObjects(w.path('got')), objects);
});

test('a push never replaces its own base', async (t) => {
  const w = isolated(t);
  writeFiles(w, 'tree', 2);
  await w.sh('cfs build tree image --store objects; cfs push image oci-archive:a.tar --store objects');
  await w.fails(
    'cfs push image oci-archive:a.tar:v2 --store objects --base oci-archive:a.tar',
    2,
    /is the input too/,
  );
});
