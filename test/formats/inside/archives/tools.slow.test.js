// Archives that the usual programs write, and those programs' verdict on what the rules make of them.
import { BUILT, causes, foreseen, isNoise, LATER, ruled } from '../../../helpers/inside.js';
import { needs } from '../../../helpers/needs.js';
import { workspace } from '../../../helpers/workspace.js';

const FILES = 'mkdir -p in/d; cd in; seq 300 >d/a; ln d/a b; ln -s d/a link; : >empty';

/** Runs a script in `in`, among files of two different days. Gives the two versions of `out`, and keeps them as 1 and 2. */
async function twice(w, script, prepare = '') {
  await w.sh(`for build in 1:${BUILT} 2:${LATER}; do (
    ${FILES}; ${prepare}
    find . -exec touch -hd "@\${build#*:}" {} +
    ${script}
    mv ../out* "../\${build%:*}"; mv ../in "../in\${build%:*}"
  ) done`);
  return [w.read('1'), w.read('2')];
}

const idsOf = (found) => [...new Set(found.map((cause) => cause.split(':').at(-1)))].sort();

/** The rule must make the two files the same. The result is written to `cured`. */
async function cure(w, files) {
  const [a, b] = await Promise.all(files.map((file) => ruled(file)));
  w.t.deepEqual(a, b);
  w.write('cured', a);
  return a;
}

needs('gzip')('the rule gzip gives what gzip -n does, also for a large stream', async (t) => {
  const w = workspace(t);
  const files = await twice(w, '{ gzip <large; gzip <b; } >../out', 'seq 600000 >large');
  t.deepEqual(await causes(...files), ['gzip-time']);
  await w.sh('{ gzip -n <in1/large; gzip -n <in1/b; } >expected; gzip -c in1/b >named; gzip <in1/b >bare');
  t.deepEqual(await cure(w, files), w.read('expected'));
  t.deepEqual(await causes(w.read('named'), w.read('bare')), ['gzip-name']);
});

for (const tool of ['gzip', 'xz', 'zstd', 'bzip2', 'lz4', 'lzip'])
  needs(tool)(`${tool}: another level is noise, and other or damaged data is not`, async (t) => {
    const w = workspace(t);
    await w.sh(`seq 9999 | ${tool} -1 >fast; seq 9999 | ${tool} -6 >small; seq 9998 | ${tool} >other`);
    t.deepEqual(await causes(w.read('fast'), w.read('small')), ['compression']);
    t.deepEqual(await causes(w.read('fast'), w.read('other')), ['text']);
    const damaged = w.read('small');
    damaged[damaged.length >> 1] ^= 0x10;
    t.false(await isNoise(w.read('fast'), damaged));
    t.false(await isNoise(w.read('fast'), w.read('small').subarray(0, -1)));
  });

for (const tool of ['xz', 'zstd'])
  needs(tool)(
    `${tool}: no changed byte passes for noise unless the program gives the same data`,
    async (t) => {
      const w = workspace(t);
      await w.sh(`echo text | ${tool} -1 >a; echo text | ${tool} -6 >b`);
      t.true(await isNoise(w.read('a'), w.read('b')));
      const passed = [];
      for (let at = 0; at < w.read('b').length; at++) {
        const changed = w.read('b');
        changed[at] ^= 1 << (at % 8);
        if (await isNoise(w.read('a'), changed)) passed.push(await w.ok([tool, '-dc'], { input: changed }));
      }
      t.deepEqual(passed, Array(passed.length).fill('text'));
    },
  );

needs('zstd')('a frame that zstd skips is compared too', async (t) => {
  const w = workspace(t);
  await w.sh(
    String.raw`for n in 1 9; do { echo a | zstd -$n; printf '\x50\x2a\x4d\x18\1\0\0\0%s' $n; } >$n; done`,
  );
  t.false(await isNoise(w.read('1'), w.read('9')));
});

const ZIPFILE = `python3 -c 'import sys, zipfile as z
with z.ZipFile(sys.stdout.buffer, "w", z.ZIP_DEFLATED) as f: [f.write(n) for n in ("d", "d/a", "empty")]'`;

for (const [title, tool, script] of [
  ['zip', 'zip', 'zip -qy ../out d d/a empty link'],
  ['zip64', 'zip', 'zip -qfz ../out d d/a empty'],
  ['a streamed zip', 'zip', 'zip -q - d d/a empty | cat >../out'],
  ['zipfile', 'python3', `${ZIPFILE} >../out`],
  ['a streamed zipfile', 'python3', `${ZIPFILE} | cat >../out`],
  ['a streamed zip64', 'bsdtar', 'bsdtar --format zip --options zip64 -cf ../out d empty'],
  ['zipapp', 'python3', 'python3 -m zipapp . -m a:b -p /bin/python -o ../out'],
  [
    'a script with absolute offsets',
    'zip',
    `zip -q - d/a | cat <(echo '#!/bin/sh') - >../out.zip; zip -qA ../out.zip`,
  ],
])
  needs(
    tool,
    'unzip',
    'python3',
  )(`${title}: only the times differ, and the rule cures that`, async (t) => {
    const w = workspace(t);
    const files = await twice(w, script);
    t.deepEqual(idsOf(await causes(...files)), ['zip-time']);
    t.true((await foreseen(files[0])).includes('d/a:zip-time'));
    await cure(w, files);
    await w.sh('unzip -tq cured; unzip -p cured d/a | cmp - in1/b');
    const times = 'import zipfile; print({one.date_time for one in zipfile.ZipFile("cured").infolist()})';
    t.is(await w.ok(['python3', '-c', times]), '{(1980, 1, 1, 0, 0, 0)}');
  });

needs('zip')('an encrypted zip file is never noise, and the rule leaves it alone', async (t) => {
  const files = await twice(workspace(t), 'zip -qP secret ../out b');
  t.false(await isNoise(...files));
  t.is(await ruled(files[0]), undefined);
});

needs(
  'jar',
  'jarsigner',
  'keytool',
)('a signed jar still verifies after the rule', async (t) => {
  const w = workspace(t, { JAVA_TOOL_OPTIONS: '-XX:TieredStopAtLevel=1' });
  const files = await twice(w, 'jar cf ../out d empty');
  t.deepEqual(idsOf(await causes(...files)), ['zip-time']);
  await cure(w, files);
  const store = '-keystore keys -storepass secret';
  await w.sh(`keytool -genkeypair ${store} -keyalg EC -alias k -dname CN=k; jarsigner ${store} 1 k`);
  w.write('signed', await ruled(w.read('1')));
  t.regex(await w.ok('jarsigner -verify signed'), /jar verified/);
});

for (const [format, expected] of [
  ['gnu', ['tar-time']],
  ['pax', ['tar-time']],
  ['pax --pax-option=exthdr.name=%d/%p/%f', ['tar-pax-name', 'tar-time']],
])
  needs('tar', 'xz')(`tar in the format ${format}: only noise differs`, async (t) => {
    const long = 'n'.repeat(150);
    const files = await twice(
      workspace(t),
      `tar --sort=name --format=${format} -cJf ../out *`,
      `echo >${long}`,
    );
    const found = await causes(...files);
    t.deepEqual(idsOf(found), expected);
    t.true(found.includes(`${long}:tar-time`));
  });

const NAMES = "printf '%s\\n' d d/a b link empty";

for (const format of ['newc', 'crc'])
  needs('cpio')(`the rule cpio gives what cpio --reproducible does in ${format}`, async (t) => {
    const w = workspace(t);
    const files = await twice(w, `${NAMES} | cpio -oH ${format} >../out`);
    t.deepEqual(idsOf(await causes(...files)), ['cpio-inode', 'cpio-time']);
    const cured = await cure(w, files);
    await w.sh(
      `cd in1; find . -exec touch -hd @0 {} +; ${NAMES} | cpio -oH ${format} --reproducible >../expected`,
    );
    t.deepEqual(cured, w.read('expected'));
    t.is(await w.sh('mkdir x; cd x; cpio -idm <../cured; cmp b ../in1/b; stat -c "%h %Y" d/a'), '2 0');
  });

needs('cpio', 'python3')('a .pyc file in a cpio archive is still valid after the rule', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir in x; cd in; echo X=1 >m.py; python3 -m compileall -q .; find . | cpio -oH newc >../a');
  w.write('cured', await ruled(w.read('a')));
  t.regex(await w.sh('cd x; cpio -idm <../cured; python3 -Bvc "import m" 2>&1'), /\/m\.cpython\S+ matches/);
});

needs(
  'cpio',
  'zstd',
  'xz',
)('a member is named in each of the joined archives of an initramfs', async (t) => {
  const w = workspace(t);
  await w.sh(`for n in 1 2; do
    part() { echo $n >$1; touch -d @5 $1; echo $1 | cpio -oH newc --reproducible; }
    { part early; part a | zstd; part b | gzip -n; head -c 7 /dev/zero; part c | xz; } >$n
  done`);
  t.deepEqual(await causes(w.read('1'), w.read('2')), ['a:text', 'b:text', 'c:text', 'early:text']);
});

needs('ar', 'gcc')('the rule ar gives a library as ar D lists it, which ld links', async (t) => {
  const w = workspace(t);
  await w.sh('echo "int f(void) { return 0; }" | gcc -xc -c - -o an-object-with-a-long-name.o');
  const files = await twice(w, 'ar rcU ../out *.o b', 'cp ../*.o .; chmod 644 *.o b');
  t.deepEqual(idsOf(await causes(...files)), ['ar-time']);
  await cure(w, files);
  await w.sh('ar rcD expected in1/*.o in1/b; ar rcD reversed in1/b in1/*.o');
  t.is(await w.ok('ar tv cured'), await w.ok('ar tv expected'));
  t.deepEqual(await causes(w.read('expected'), w.read('reversed')), ['member-order']);
  await w.sh('echo "int f(void); int main(void) { return f(); }" >main.c; gcc main.c cured; ./a.out');
});
