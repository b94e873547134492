// Signing with a key in SoftHSM, through openssl's engine and through its provider. OpenSC's spy logs each login.
import { chmodSync, realpathSync, symlinkSync } from 'node:fs';
import { imageAndKey, verdictOfOpenssl, VERIFIED, withOpenssl } from './signing.js';

const MODULE = '/usr/lib/softhsm/libsofthsm2.so';
const PIN = 'my;pin 471';
const KEY = 'pkcs11:token=release;object=os';
const withToken = (way = 'engine', ...more) =>
  withOpenssl('softhsm2-util', 'pkcs11-tool', `the PKCS #11 ${way}`, ...more);

/** Moves the key into a token, with its certificate under another label. openssl then has only that `way` to it. */
async function imageAndToken(t, { way, kind = 'RSA', pin = PIN, keyFlags = '' } = {}) {
  const w = await imageAndKey(t, kind);
  w.env.SOFTHSM2_CONF = w.write('softhsm.conf', `directories.tokendir = ${w.path('tokens')}\n`);
  w.engine = await w.sh(`echo "$(openssl version -e | cut -d'"' -f2)/pkcs11.so"`);
  w.spy =
    await w.sh(`mkdir tokens; softhsm2-util --init-token --free --label release --pin '${pin}' --so-pin 00000000 >&2
    put() { pkcs11-tool --module ${MODULE} --login --pin '${pin}' --id 01 --write-object "$@" >&2; }
    openssl pkey -in a.key -outform DER -out key.der; put key.der --type privkey --label os --usage-sign ${keyFlags}
    openssl x509 -in a.crt -outform DER -out crt.der; put crt.der --type cert --label signer
    mv a.key elsewhere.key; ls ${w.engine.replace(/[^/]+\/pkcs11.so$/, '')}pkcs11-spy.so`);
  Object.assign(w.env, { PKCS11SPY: MODULE, PKCS11SPY_OUTPUT: w.path('log'), CFS_KEY_PASSPHRASE: pin });
  if (way === 'provider') w.env.OPENSSL_ENGINES = w.path('tokens');
  w.sign = (key, ...more) => [
    'cfs',
    'sign',
    'image',
    '--key',
    key,
    '--pkcs11-module',
    w.spy,
    '--cert',
    'a.crt',
    ...more,
  ];
  return w;
}

/** What the token has answered to each login. */
const logins = (w) =>
  Array.from(
    (w.exists('log') ? w.text('log') : '').matchAll(/: C_Login\n[^]*?Returned: +\d+ CKR_(\w+)/g),
    ([, answer]) => answer,
  );

const NO_PIN = { env: { CFS_KEY_PASSPHRASE: undefined } };

/** Puts a PIN in a file that openssl.cnf includes, as Fedora's includes a directory. */
function configurePin(w, way, pin) {
  const [list, key] =
    way === 'engine' ? ['engines', 'init = 0\nPIN'] : ['providers', 'pkcs11-module-token-pin'];
  w.write('more/token.cnf', `[list]\npkcs11 = token\n[token]\n${key} = ${pin}\n`);
  w.env.OPENSSL_CONF = w.write(
    'openssl.cnf',
    `openssl_conf = a\n[a]\n${list} = list\n.include ${w.path('more')}\n`,
  );
}

for (const way of ['engine', 'provider']) {
  for (const [kind, hash] of [
    ['RSA', 'sha256'],
    ['ECDSA', 'sha512'],
  ])
    withToken(way)(`${way}: openssl verifies a signature by an ${kind} key`, async (t) => {
      const w = await imageAndToken(t, { way, kind });
      await w.ok(w.sign(KEY, '--hash', hash));
      t.deepEqual([await verdictOfOpenssl(w, hash), logins(w)], [VERIFIED, ['OK']]);
      if (kind !== 'RSA') return;
      await w.ok('fsverity sign --key=elsewhere.key --cert=a.crt image theirs');
      t.deepEqual(w.read('image.sig'), w.read('theirs'));
    });

  withToken(way, 'script')(`${way}: a key that wants the PIN again gets it, at a terminal too`, async (t) => {
    const w = await imageAndToken(t, { way, keyFlags: '--always-auth' });
    await w.ok(['script', '-qec', `'${w.sign(KEY).join("' '")}'`, '/dev/null']);
    t.deepEqual([await verdictOfOpenssl(w), logins(w)], [VERIFIED, ['OK', 'OK']]);
  });

  withToken(way)(`${way}: a wrong PIN is tried once, writes nothing, and is not printed`, async (t) => {
    const w = await imageAndToken(t, { way, keyFlags: '--always-auth' });
    const command = w.sign(`${KEY};pin-value=secret99`, '--json');
    const { stdout, stderr } = await w.fails(
      command,
      2,
      /cannot sign with pkcs11:token=release;.* check the PIN/,
    );
    t.notRegex(stdout + stderr, /secret99/);
    t.deepEqual([w.exists('image.sig'), logins(w)], [false, ['PIN_INCORRECT']]);
  });

  withToken(way)(`${way}: a PIN in openssl.cnf is used only if we were given none`, async (t) => {
    const w = await imageAndToken(t, { way, pin: '246810' });
    configurePin(w, way, '9999');
    await w.ok(w.sign(KEY));
    configurePin(w, way, '246810');
    await w.ok(w.sign(KEY), NO_PIN);
    t.deepEqual(logins(w), ['OK', 'OK']);
  });

  withToken(way)(`${way}: no PIN is tried where the URI fits two tokens`, async (t) => {
    const w = await imageAndToken(t, { way });
    await w.ok('softhsm2-util --init-token --free --label other --pin 1111 --so-pin 0000');
    await w.fails(w.sign('pkcs11:object=os'), 2, /add token= or serial=/);
    configurePin(w, way, '9999');
    await w.fails(w.sign('pkcs11:object=os'), 2, /add token= or serial=/, NO_PIN);
    t.deepEqual(logins(w), []);
  });
}

withToken()('a PIN file works as editors save it, and so does a variable with a line end', async (t) => {
  const w = await imageAndToken(t);
  const files = [`${PIN}\n`, `\ufeff${PIN}\r\n \r\n`, Buffer.from(`\ufeff${PIN}\r\n`, 'utf16le')];
  for (const [index, prefix] of ['', 'file:', 'file://'].entries())
    await w.ok(w.sign(`${KEY}?pin-source=${prefix}${w.write('pin', files[index])}`), {
      env: { CFS_KEY_PASSPHRASE: 'unused' },
    });
  await w.ok(w.sign(KEY), { env: { CFS_KEY_PASSPHRASE: `\ufeff${PIN}\n` } });
  t.deepEqual(logins(w), ['OK', 'OK', 'OK', 'OK']);
});

withToken()('no PIN is tried while it, or anything else, is in doubt', async (t) => {
  const w = await imageAndToken(t);
  const fromFile = (name, text) => w.sign(`${KEY}?pin-source=${w.write(name, text)}`);
  for (const [command, message] of [
    [fromFile('empty', '\n'), /empty: it has 0 lines/],
    [fromFile('titled', `PIN\n${PIN}\n`), /it has 2 lines/],
    [fromFile('spaced', `${PIN} \n`), /white space/],
    [w.sign(`${KEY}?pin-value=${PIN}`), /write ; as %3B/],
    [w.sign(`${KEY}?pin-value=1234&pin-source=empty`), /both pin-value and pin-source/],
    [w.sign(`${KEY};token=other`), /has token twice/],
    [w.sign(`${KEY};slot-id=1`), /the engine does not know slot-id/],
    [w.sign(KEY, '--signature', 'no/such'), /cannot write/],
    [w.sign(KEY, '--pkcs11-engine', './none.so'), /cannot load the engine .\/none.so: openssl exited/],
  ])
    await w.fails(command, 2, message);
  t.deepEqual(logins(w), []);
});

withToken()("a PIN that is too long for the engine's prompt still logs in", async (t) => {
  const w = await imageAndToken(t, { pin: `user:"$x #\\${'long '.repeat(9)}` });
  await w.ok(w.sign(KEY));
  t.deepEqual(logins(w), ['OK']);
});

withToken()('a PIN in the URI is on no command line of ours', async (t) => {
  const w = await imageAndToken(t);
  const real = await w.sh('command -v openssl');
  chmodSync(w.write('../path/openssl', `#!/bin/sh\necho "$@" >>calls; exec ${real} "$@"\n`), 0o755);
  const key = `${KEY}?module-path=${MODULE}&module-name=softhsm2&pin-value=${encodeURIComponent(PIN)}`;
  await w.ok(['cfs', 'sign', 'image', '--cert', 'a.crt', '--key', key], {
    env: { CFS_KEY_PASSPHRASE: undefined },
  });
  t.regex(w.text('calls'), /-sign pkcs11:token=release;object=os;type=private /);
  t.notRegex(w.text('calls'), /pin-value|471/);
  t.is(await verdictOfOpenssl(w), VERIFIED);
});

withToken()('the flags of fsverity sign give its signature, whatever openssl.cnf says', async (t) => {
  const w = await imageAndToken(t);
  await w.ok('fsverity sign --key=elsewhere.key --cert=a.crt --hash-alg=sha512 image theirs');
  const engine = `--pkcs11-engine=${w.engine}`;
  const conf = `openssl_conf = a\n[a]\nengines = b\n[b]\npkcs11 = c\n[c]\ndynamic_path = ${w.engine}\nMODULE_PATH = /none\ninit = 0\n`;
  const env = { OPENSSL_CONF: w.write('openssl.cnf', conf), OPENSSL_ENGINES: w.path('tokens') };
  for (const flags of [`${engine} --pkcs11-keyid=${KEY}`, engine, `--pkcs11-keyid=${KEY}`]) {
    w.write('image.sig', '');
    await w.ok(`cfs sign image --pkcs11-module=${MODULE} --cert=a.crt --hash-alg=sha512 ${flags}`, { env });
    t.deepEqual(w.read('image.sig'), w.read('theirs'), flags);
  }
});

/** Leaves only our programs, node and openssl on the path. */
async function hideP11tool(w) {
  symlinkSync(realpathSync(process.execPath), w.path('../path/node'));
  symlinkSync(await w.sh('command -v openssl'), w.path('../path/openssl'));
  return { env: { PATH: w.path('../path') } };
}

for (const reader of ['p11tool', 'the provider'])
  withToken(
    'provider',
    'p11tool',
    'the PKCS #11 engine',
  )(`${reader} reads the certificate from the token`, async (t) => {
    const w = await imageAndToken(t);
    const options = reader === 'p11tool' ? {} : await hideP11tool(w);
    const uri = (attributes) => `pkcs11:token=release;${attributes}?module-path=${w.spy}`;
    await w.fails(
      ['cfs', 'sign', 'image', '--key', uri('object=os')],
      2,
      /cannot read the certificate/,
      options,
    );
    t.deepEqual(logins(w), []);
    await w.ok(['cfs', 'sign', 'image', '--key', uri('id=%01;object=os')], options);
    t.is(await verdictOfOpenssl(w), VERIFIED);
    await w.ok(['cfs', 'verify', 'image', '--cert', uri('object=signer')], options);
    t.deepEqual(logins(w), ['OK']);
  });

withToken()(
  'without a program that reads certificates, the error names them and hides the PIN',
  async (t) => {
    const w = await imageAndToken(t);
    const { env } = await hideP11tool(w);
    const command = ['cfs', 'sign', 'image', '--key', `${KEY};pin-value=secret99`, '--json'];
    const options = { env: { ...env, OPENSSL_MODULES: w.path('tokens') } };
    const { stdout, stderr } = await w.fails(
      command,
      2,
      /needs p11tool, from gnutls-bin, or pkcs11-provider/,
      options,
    );
    t.notRegex(stdout + stderr, /secret99/);
  },
);
