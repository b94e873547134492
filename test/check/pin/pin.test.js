import { statSync } from 'node:fs';
import test from 'ava';
import { verity, writeFiles } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

const [PIN, MANIFEST] = ['composefs.lock.json', 'composefs.lock.manifest'];

async function pinned(t, flags = '--use-epoch --all-root --user-xattrs') {
  const w = workspace(t);
  writeFiles(w, 'tree', 3);
  return { w, digest: await w.sh(`cfs pin tree ${flags}`) };
}

needs('b3sum')("a pin holds the digest, the options, and b3sum's checksums", async (t) => {
  const { w, digest } = await pinned(t, '--use-epoch --hash sha512 --exclude-path d1 --uid-offset 5');
  await w.ok('cfs build tree image --pin composefs.lock.json');
  const [image, manifest] = (await w.ok(`b3sum --no-names image ${MANIFEST}`)).split('\n');
  t.is(digest, verity(w.read('image'), 'sha512'));
  t.like(JSON.parse(w.text(PIN)), {
    pinVersion: 1,
    digest,
    formatVersion: 0,
    source: 'tree',
    options: { hash: 'sha512', useEpoch: true, excludePaths: ['d1'], uidOffset: 5, allRoot: false },
    image: { size: w.read('image').length, blake3: image },
    manifest: { path: MANIFEST, blake3: manifest },
  });
  t.is(await w.ok(`cfs digest ${MANIFEST} --hash sha512`), digest);
});

test('pinning an unchanged source changes nothing', async (t) => {
  const { w } = await pinned(t);
  const state = () => [PIN, MANIFEST].map((name) => [w.text(name), statSync(w.path(name)).mtimeMs]);
  const before = state();
  await w.sh(
    'touch tree/d0/f0; cd tree/d1; cfs pin .. --use-epoch --all-root --user-xattrs --pin ../../composefs.lock.json',
  );
  t.deepEqual(state(), before);
});

test('check finds a source that moved with its pin, or takes it from standard input', async (t) => {
  const { w } = await pinned(t);
  await w.sh(`mkdir moved; mv tree ${PIN} ${MANIFEST} moved`);
  t.regex(await w.ok(`cfs check --pin moved/${PIN}`, { env: { SOURCE_DATE_EPOCH: '5' } }), /^ok/);
  await w.sh(`tar -cC moved/tree . | cfs check - --pin moved/${PIN}`);
});

test('a mismatch shows the diff, and a command that accepts it', async (t) => {
  const { w, digest } = await pinned(
    t,
    `--exclude-regex 'a b|x$' --exclude-path "it's" --min-version 1 --force-uid 0 --uid-offset=0`,
  );
  const { options } = JSON.parse(w.text(PIN));
  await w.sh('chmod 751 tree/d1/f1');
  const env = { SOURCE_DATE_EPOCH: '5' };
  const { exitCode, stdout } = await w.run('cfs check', { env });
  t.is(exitCode, 1);
  t.regex(stdout, new RegExp(`pinned  ${digest}[^]*~ /d1/f1\n +mode: 06.. -> 0751`));
  await w.sh(stdout.split('\n').at(-1), { env });
  await w.ok('cfs check');
  t.deepEqual(JSON.parse(w.text(PIN)).options, options);
});

test('a build that is held to a pin publishes nothing on a mismatch', async (t) => {
  const { w, digest } = await pinned(t);
  t.is(await w.ok(`cfs build tree image --pin ${PIN} --use-epoch`), digest);
  await w.fails(
    `cfs build tree image --pin ${PIN} --skip-devices`,
    2,
    /--skip-devices differs from the options in/,
  );
  w.write('tree/new', 'x');
  t.regex((await w.fails(`cfs build tree image --pin ${PIN}`, 1, /no image was written/)).stdout, /\+ \/new/);
  t.is(verity(w.read('image')), digest);
  t.is((await w.fails(`cfs build tree - --pin ${PIN}`, 1, /\+ \/new/)).stdout, '');
});

test('a pin warns of what a fresh checkout changes', async (t) => {
  const { w } = await pinned(t);
  await w.fails(
    'cfs pin tree',
    0,
    /depends on mtimes.*--use-epoch[^]*depends on the builder's uid.*--all-root/,
  );
});

test('a pin records SOURCE_DATE_EPOCH, and then does not depend on mtimes', async (t) => {
  const { w } = await pinned(t);
  const { stderr } = await w.run('cfs pin tree --all-root --user-xattrs', {
    env: { SOURCE_DATE_EPOCH: '1000' },
  });
  t.notRegex(stderr, /depends on/);
  t.is(JSON.parse(w.text(PIN)).options.clampMtime, 1000);
  await w.sh('touch tree/d0; cfs check');
});

test('a pin and a manifest read the same however they were saved', async (t) => {
  const { w } = await pinned(t);
  const clean = [w.text(PIN), w.text(MANIFEST)];
  const crlf = (text) => text.replaceAll('\n', '\r\n');
  for (const save of [
    crlf,
    (text) => `\ufeff${text}`,
    (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le'),
    (text) => `\n${text.replaceAll('\n', ' \n\n')}`,
  ]) {
    [PIN, MANIFEST].forEach((name, index) => w.write(name, save(clean[index])));
    t.like(await w.json('cfs check'), { ok: true, manifest: 'intact' });
  }
});

test('a damaged pin names its cause', async (t) => {
  const { w } = await pinned(t);
  const text = w.text(PIN);
  const cases = [
    [
      text.replace('  "digest"', '<<<<<<< HEAD\n  "digest"'),
      /line 3: this is the marker of a merge conflict/,
    ],
    [text.slice(0, 200), /not valid JSON/],
    ['', /it is empty/],
    [text.replace('"pinVersion": 1', '"pinVersion": 7, "novel": 1'), /newer pin format 7.*upgrade/],
    [text.replace('"digest": "', '"digest": "z'), /digest is not valid/],
    [text.replace('"useEpoch"', '"useEpock"'), /options.useEpock is not a known field/],
    [text.replace('"formatVersion": 0,', ''), /formatVersion is missing/],
    [text.replace('"minVersion": null', '"minVersion": 7'), /--min-version must be/],
    ['{"name": "package"}', /not a pin file/],
    [text.replace('"source"', ', "source"'), /line 5: it is not valid JSON/],
  ];
  for (const [damaged, pattern] of cases) {
    w.write(PIN, damaged);
    t.regex((await w.fails('cfs check', 2, pattern)).stderr, /^cfs: composefs.lock.json: /);
  }
});

test('a pin with a wrong image size fails its check', async (t) => {
  const { w } = await pinned(t);
  const text = w.text(PIN);
  w.write(PIN, text.replace(/"size": \d+/, '"size": 1'));
  t.like(await w.json('cfs check'), { exitCode: 1, problems: { length: 1 } });
});

test('an edited manifest fails the check', async (t) => {
  const { w } = await pinned(t);
  w.write(MANIFEST, `${w.text(MANIFEST)}/extra 0 100644 1 0 0 0 0.0 - - -\n`);
  t.like(await w.json('cfs check'), {
    exitCode: 1,
    manifest: 'edited',
    diff: { changes: [{ path: '/extra' }] },
  });
});

test('a missing manifest is only a warning', async (t) => {
  const { w } = await pinned(t);
  await w.sh(`rm ${MANIFEST}`);
  await w.fails('cfs check', 0, /manifest .* is missing/);
});

test('a pin with no manifest says why it cannot explain a mismatch', async (t) => {
  const { w } = await pinned(t);
  await w.sh(`rm ${MANIFEST}`);
  await w.sh('cfs pin tree --no-manifest --use-epoch; touch tree/new');
  t.false(w.exists(MANIFEST));
  t.regex((await w.run('cfs check')).stdout, /no manifest to say which paths differ[^]*--no-manifest$/);
});

test('a pin inside its source leaves itself out', async (t) => {
  const w = workspace(t);
  w.write('file', 'x');
  await w.fails('cfs pin .', 2, /pin lies inside the source.*--use-epoch/);
  await w.fails('cfs pin . --clamp-mtime 9000000000', 2, /pin lies inside the source/);
  const digest = await w.ok('cfs digest . --use-epoch');
  t.deepEqual([await w.ok('cfs pin . --use-epoch'), await w.ok('cfs pin . --use-epoch')], [digest, digest]);
  await w.ok('cfs check');
});

test('a pin of format 1 still holds', async (t) => {
  t.like(await workspace(t).json(['cfs', 'check', '--pin', `${PROJECT}/fixtures/formats/${PIN}`]), {
    ok: true,
    manifest: 'intact',
  });
});
