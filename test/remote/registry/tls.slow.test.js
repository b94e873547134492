// Whom we trust and which certificate we show, as containers-certs.d(5) has it, and what a failure of TLS advises.
import { mockRegistry } from '../../helpers/mock-registry.js';
import { needs } from '../../helpers/needs.js';
import { certificate, CONTAINERS, isolated } from '../../helpers/registry-setting.js';

const withOpenssl = (...more) => needs('openssl', ...more);

/** NAME.crt and NAME.key, signed by `issuer`. */
const issue = (w, name, issuer, address = '127.0.0.1') =>
  w.ok(
    `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key -out ${name}.crt -subj /CN=${name} -CA ${issuer}.crt -CAkey ${issuer}.key -addext subjectAltName=IP:${address}`,
  );

/** An empty registry whose certificate is from the authority `ca.crt`. */
async function secured(t, { wantsClient = false, address, ...more } = {}) {
  const w = isolated(t);
  await certificate(w, 'ca');
  await issue(w, 'server', 'ca', address);
  if (wantsClient) await issue(w, 'client', 'ca');
  const tls = {
    key: w.read('server.key'),
    cert: w.read('server.crt'),
    ca: w.read('ca.crt'),
    requestCert: wantsClient,
    ...more,
  };
  const { host, calls } = await mockRegistry(t, { tls });
  const name = `docker://${host}/app:v1`;
  const folder = `${CONTAINERS}/certs.d/${host}`;
  return {
    w,
    host,
    folder,
    digest: `cfs digest ${name} --retries 0`,
    inspect: `skopeo inspect --raw ${name}`,
    install: (file, as = file) => w.write(`${folder}/${as}`, w.read(file)),
    /** Whether a request has got through TLS since the last call. */
    wasReached: () => calls.splice(0).some(({ kind }) => kind === 'manifest'),
  };
}

const TRUST = {
  "the server's own certificate in certs.d": ({ install }) => install('server.crt'),
  'an authority in certs.d': ({ install }) => install('ca.crt', 'company.crt'),
  'an authority in SSL_CERT_FILE': ({ w }) => (w.env.SSL_CERT_FILE = w.path('ca.crt')),
  'an authority in SSL_CERT_DIR': ({ w }) => {
    w.write('authorities/company.pem', w.read('ca.crt'));
    w.env.SSL_CERT_DIR = `${w.path('absent')}:${w.path('authorities')}`;
  },
};

for (const [title, setUp] of Object.entries(TRUST))
  withOpenssl('skopeo')(`as in skopeo, ${title} is trusted`, async (t) => {
    const setting = await secured(t);
    setUp(setting);
    for (const command of [setting.inspect, setting.digest]) {
      const { stderr } = await setting.w.run(command);
      t.true(setting.wasReached(), stderr);
    }
  });

withOpenssl('skopeo')('as in skopeo, a client certificate in certs.d is shown', async (t) => {
  const { w, install, inspect, digest, wasReached } = await secured(t, { wantsClient: true });
  install('ca.crt');
  install('client.crt', 'me.cert');
  install('client.key', 'me.key');
  for (const command of [inspect, digest]) {
    const { stderr } = await w.run(command);
    t.true(wasReached(), stderr);
  }
});

for (const tool of ['containers', 'docker'])
  withOpenssl('a mount namespace')(`an authority in /etc/${tool}/certs.d is trusted`, async (t) => {
    const { w, host, digest, wasReached } = await secured(t);
    w.write(`etc/${tool}/certs.d/${host}/ca.crt`, w.read('ca.crt'));
    // Programs may be found through the links in /etc/alternatives.
    await w.unshared(`[ ! -d /etc/alternatives ] || cp -a /etc/alternatives etc
      mount --no-mtab --bind etc /etc; ${digest} || true`);
    t.true(wasReached());
  });

withOpenssl()('an unknown authority is refused, with the file that makes it trusted', async (t) => {
  const { w, digest, wasReached } = await secured(t);
  const advice = /save that certificate as (\S+), or name it in SSL_CERT_FILE/;
  const [, file] = advice.exec((await w.fails(digest, 2, advice)).stderr);
  t.false(wasReached());
  await w.ok(['install', '-D', 'ca.crt', file]);
  await w.run(digest);
  t.true(wasReached());
});

for (const maxVersion of ['TLSv1.2', 'TLSv1.3'])
  withOpenssl()(
    `a server that wants a client certificate gets it once the advice is followed: ${maxVersion}`,
    async (t) => {
      const { w, install, digest, wasReached } = await secured(t, { wantsClient: true, maxVersion });
      install('ca.crt');
      const advice = /client certificate .* goes in (\S+) as (\S+) and (\S+)/;
      const [, folder, cert, key] = advice.exec((await w.fails(digest, 2, advice)).stderr);
      await w.sh(`cp client.crt ${folder}/${cert}; cp client.key ${folder}/${key}`);
      await w.run(digest);
      t.true(wasReached());
    },
  );

withOpenssl()('a certificate for another host is refused, with advice on the name', async (t) => {
  const { w, install, digest } = await secured(t, { address: '127.0.0.2' });
  install('ca.crt');
  await w.fails(digest, 2, /127\.0\.0\.2.*use a host name that its certificate has/);
});

withOpenssl()('an expired certificate is refused, with advice on the clock', async (t) => {
  const w = isolated(t);
  await certificate(w, 'tls');
  w.write(
    'ca.cnf',
    '[ca]\ndefault_ca=own\n[own]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\ndefault_md=sha256\npolicy=any\n[any]\ncommonName=supplied\n',
  );
  await w.sh(`touch index; openssl req -new -key tls.key -subj /CN=old -out old.csr
    openssl ca -batch -config ca.cnf -cert tls.crt -keyfile tls.key -in old.csr -out old.crt -startdate 20000101000000Z -enddate 20010101000000Z`);
  const { host } = await mockRegistry(t, { tls: { key: w.read('tls.key'), cert: w.read('old.crt') } });
  await w.fails(`cfs digest docker://${host}/app`, 2, /expired; check this machine's clock/, {
    env: { SSL_CERT_FILE: 'tls.crt' },
  });
});

withOpenssl()('an authority saved as .cert is refused, with the ending that it needs', async (t) => {
  const { w, install, digest } = await secured(t);
  install('ca.crt', 'ca.cert');
  await w.fails(digest, 2, /ca\.cert has no ca\.key beside it; an authority's file ends in \.crt/);
});

withOpenssl()("a client's key that is not its certificate's is refused", async (t) => {
  const { w, install, digest } = await secured(t);
  install('ca.crt', 'me.cert');
  install('server.key', 'me.key');
  await w.fails(digest, 2, /me\.cert and its key must belong together/);
});
