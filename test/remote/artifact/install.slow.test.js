// A pull over an installed and signed image.
import { hash } from 'node:crypto';
import { cpSync, rmSync } from 'node:fs';
import { pull, verify } from '../../../dist/index.js';
import { joinSignatures } from '../../../dist/formats/signature/pkcs7.js';
import { noise, verity } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { certificate, isolated } from '../../helpers/registry-setting.js';

const PULL = 'cfs pull oci:layout:v2 site/app.cfs --store site/objects --cert a.crt --threads 1';
const FILE_CALLS =
  'openat,close,write,pwrite64,fchmod,fchown,ftruncate,flock,fsync,fdatasync,syncfs,mkdir,mkdirat,rename,renameat,renameat2,unlink,unlinkat,rmdir';

/** `site` has version 1, and the layout has both versions. */
async function installed(t) {
  const w = isolated(t);
  await certificate(w, 'a');
  for (const version of ['v1', 'v2']) {
    w.write('tree/file', noise(5000, version));
    await w.sh(`cfs build tree ${version}.cfs --store objects; cfs sign ${version}.cfs --key a.key --cert a.crt
    cfs push ${version}.cfs oci:layout:${version} --store objects`);
  }
  await w.sh('mkdir site; cfs pull oci:layout:v1 site/app.cfs --store site/objects --cert a.crt');
  const verifies = async () =>
    (await verify(w.path('site/app.cfs'), { cert: w.path('a.crt'), store: w.path('site/objects') })).ok;
  return { w, verifies };
}

/** The calls of a traced pull that touch the site, each with its number among its thread's calls of that name. */
function callsOnSite(trace) {
  const counts = new Map();
  const calls = new Set();
  for (const [line, thread, call] of trace.matchAll(/^(\d+) +(\w+)\(.*/gm)) {
    const nth = (counts.get(thread + call) ?? 0) + 1;
    counts.set(thread + call, nth);
    if (/[/"]site\b/.test(line)) calls.add(`${call}:when=${nth}`);
  }
  return [...calls];
}

for (const [what, fault] of [
  ['is killed', 'signal=KILL'],
  ['fails', 'error=EIO'],
])
  needs('openssl', 'strace')(
    `the installed image verifies if a pull ${what} at any of its file operations`,
    async (t) => {
      const { w, verifies } = await installed(t);
      const env = { UV_THREADPOOL_SIZE: '1' };
      const reset = () => {
        rmSync(w.path('site'), { recursive: true });
        cpSync(w.path('before'), w.path('site'), { recursive: true });
      };
      cpSync(w.path('site'), w.path('before'), { recursive: true });
      await w.ok(`strace -f -qq -y -o trace -e trace=${FILE_CALLS} ${PULL}`, { env });
      const versionOf = (suffix) =>
        ['v1', 'v2'].find((name) => w.read(`${name}.cfs${suffix}`).equals(w.read(`site/app.cfs${suffix}`))) ??
        'both';
      const states = new Set();
      for (const call of callsOnSite(w.text('trace'))) {
        reset();
        const traced = `strace -f -qq -o /dev/null -e trace=${call.split(':')[0]} -e inject=${call}:${fault} ${PULL}`;
        const { exitCode } = await w.run(traced, { env });
        const state = `${versionOf('')} signed for ${versionOf('.sig')}`;
        states.add(state);
        t.true(await verifies(), `${call}: ${state}`);
        if (exitCode === 0) t.is(state, 'v2 signed for v2', call);
        await pull(`oci:${w.path('layout')}:v2`, w.path('site/app.cfs'), {
          store: w.path('site/objects'),
          cert: w.path('a.crt'),
        });
        t.deepEqual([versionOf(''), versionOf('.sig')], ['v2', 'v2'], `a second pull after ${call}`);
      }
      t.deepEqual([...states].sort(), [
        'v1 signed for both',
        'v1 signed for v1',
        'v2 signed for both',
        'v2 signed for v2',
      ]);
    },
  );

needs('openssl')('the signature of the moment between has both signers, as openssl reads it', async (t) => {
  const { w } = await installed(t);
  await certificate(w, 'b', 'rsa:2048');
  w.write(
    'signed',
    Buffer.from(`${Buffer.from('FSVerity').toString('hex')}01002000${verity(w.read('v1.cfs'))}`, 'hex'),
  );
  await w.sh(
    'openssl smime -sign -binary -outform DER -in signed -signer b.crt -inkey b.key -out theirs; cat a.crt b.crt >both.crt',
  );
  const joined = joinSignatures(w.read('theirs'), w.read('v1.cfs.sig'));
  w.write('joined', joined);
  await w.ok(
    'openssl smime -verify -binary -inform DER -in joined -content signed -certfile both.crt -CAfile both.crt',
  );
  for (const cert of ['a.crt', 'b.crt']) await w.ok(`cfs verify v1.cfs --signature joined --cert ${cert}`);
  t.deepEqual(joinSignatures(joined, w.read('v1.cfs.sig')), joined, 'it does not grow with each try');
});

needs('openssl')(
  'a pull with no certificate keeps the signature of an image that is installed',
  async (t) => {
    const { w, verifies } = await installed(t);
    await w.ok('cfs push v1.cfs oci:layout:bad --store objects --signature v2.cfs.sig');
    const command = `cfs pull oci:layout:bad site/app.cfs --store site/objects --digest ${verity(w.read('v1.cfs'))}`;
    const { stdout, stderr } = await w.run(`${command} --json`);
    t.like(JSON.parse(stdout), { ok: true, signature: null });
    t.regex(stderr, /another signature, which stays in site\/app.cfs.sig; pull with --cert/);
    t.deepEqual(w.read('site/app.cfs.sig'), w.read('v1.cfs.sig'));
    t.true(await verifies());
  },
);

needs('openssl')('a pull with a certificate replaces the signature after a change of keys', async (t) => {
  const { w } = await installed(t);
  await certificate(w, 'b');
  await w.sh(`cfs sign v1.cfs --key b.key --cert b.crt; cfs push v1.cfs oci:layout:v1 --store objects
  cfs pull oci:layout:v1 site/app.cfs --store site/objects --cert b.crt`);
  t.deepEqual(w.read('site/app.cfs.sig'), w.read('v1.cfs.sig'));
});

needs('openssl')('a pull does not install what is no signature', async (t) => {
  const { w } = await installed(t);
  const blob = (digest) => `layout/blobs/${digest.replace(':', '/')}`;
  const put = (data) => {
    const digest = `sha256:${hash('sha256', data)}`;
    w.write(blob(digest), data);
    return { digest, size: data.length };
  };
  const [, second] = JSON.parse(w.text('layout/index.json')).manifests;
  const manifest = JSON.parse(w.text(blob(second.digest)));
  Object.assign(manifest.layers[2], put('no signature'));
  w.write(
    'layout/index.json',
    JSON.stringify({ manifests: [{ ...second, ...put(JSON.stringify(manifest)) }] }),
  );
  await w.ok('cfs pull oci:layout:v2 site/app.cfs --store site/objects');
  t.deepEqual([w.read('site/app.cfs'), w.read('site/app.cfs.sig')], [w.read('v2.cfs'), w.read('v1.cfs.sig')]);
});

needs('openssl', 'strace')('a pull that cannot name its image puts the old signature back', async (t) => {
  const { w } = await installed(t);
  const strace = 'strace -f -qq -o /dev/null -e trace=/^rename -e inject=/^rename:error=ENOSPC:when=2';
  await w.ok('cfs store fetch site/objects v2.cfs --from objects');
  await w.fails(`${strace} ${PULL}`, 2, /cannot write site\/app.cfs: no space/i);
  t.deepEqual(w.read('site/app.cfs.sig'), w.read('v1.cfs.sig'));
});
