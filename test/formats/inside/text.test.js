// Text: the build's path and time, what only looks like them, and private keys.
import { generateKeyPairSync } from 'node:crypto';
import test from 'ava';
import { bytes, causes, checkNoChangeHides, foreseen, isNoise, placesOf } from '../../helpers/inside.js';

const [ONE, TWO] = ['/tmp/tmp.aB3dE6gH9k', '/tmp/tmp.Zy8xW5vU2t'];

test('no changed byte of a text passes for noise', async (t) => {
  const text = (path, time) =>
    bytes(`#!${path}/venv/bin/python\n# made ${time}\nrun -I${path}/inc /etc/a 03:00:00 1.25\n`);
  const [a, b] = [text(ONE, '2023-11-15 10:00:00'), text(TWO, '2023-11-18 11:00:07')];
  t.deepEqual(await causes(a, b), ['build-path', 'build-time']);
  await checkNoChangeHides(t, a, b, { noise: placesOf(b, '2023-11-18 11:00:07') });
});

for (const [a, b] of [
  ['Wed Nov 15 10:00:00 UTC 2023', 'Sat Nov 18 11:00:07 UTC 2023'],
  ['Wed, 15 Nov 2023 10:00:00 +0000', 'Sat, 18 Nov 2023 11:00:07 +0000'],
  ['Nov 15 2023 at 10:00:00', 'Nov 15 2023 at 11:00:07'],
  ['t=2023-11-15T10\\:00\\:00Z', 't=2023-11-18T11\\:00\\:07Z'],
  ['"built": 1700000000123', '"built": 1700000400456'],
  [`${ONE}/build-a/v`, `${ONE}/build-b/v`],
])
  test(`"${a}" and "${b}" differ only in noise`, async (t) => t.true(await isNoise(a, b)));

for (const [a, b, cause] of [
  [`${ONE}/bin/server`, `${TWO}/bin/shell`, 'path'],
  [`${ONE}/a ${ONE}/build`, `${TWO}/a ${TWO}/build2`, 'path'],
  ['location /api/builds/list', 'location /api/builds/delete', 'path'],
  ['/app/build/v1/index', '/app/build/v2/index', 'path'],
  ['/tmp/mysql_Primary/a', '/tmp/mysql_Replica/a', 'path'],
  ['# 2023-11-15\nreboot at 03:00:00', '# 2023-11-15\nreboot at 15:00:00', 'date'],
  ['since 2003-11-15', 'since 2004-11-15', 'date'],
  ['not_after=2023-11-15', 'not_after=2023-11-18', 'date'],
  ['expires=1700000000', 'expires=1700050000', 'text'],
  ['allow\ndeny\n', 'deny\nallow\n', 'line-order'],
])
  test(`${JSON.stringify([a, b])} is a real change`, async (t) => {
    t.true((await causes(a, b)).includes(cause));
    t.false(await isNoise(a, b));
  });

test('a temporary path and a recent time will vary, but not their likes in a manual', async (t) => {
  t.deepEqual(await foreseen(`${ONE}/a 2023-11-15 10:00:00`), ['build-path', 'build-time']);
  t.deepEqual(await foreseen('/tmp/tmp.XXXXXXab/a /tmp/go-buildNNNN/a 2023-11-15, 2003-11-15 10:00:00'), []);
});

test('a private key is found, even in an old file or in JSON, but not a public one or a mention', async (t) => {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const encrypted = privateKey.export({
    type: 'sec1',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'a',
  });
  for (const text of [pem, encrypted, encrypted.replaceAll('\n', '\r\n'), JSON.stringify({ pem })])
    t.deepEqual(await foreseen(text, '/file', false), ['private-key']);
  t.deepEqual(await foreseen(publicKey.export({ type: 'spki', format: 'pem' })), []);
  t.deepEqual(await foreseen(`It starts with ${pem.split('\n')[0]} and goes on.`), []);
});
