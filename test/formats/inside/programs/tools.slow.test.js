// Programs as Python, gcc and binutils write them.
import { BUILT, causes, foreseen, isNoise, LATER, neighbourAt, ruled } from '../../../helpers/inside.js';
import { needs } from '../../../helpers/needs.js';
import { workspace } from '../../../helpers/workspace.js';

needs('python3')("Python's own modules differ only in their path and mtime", async (t) => {
  const w = workspace(t);
  await w.sh(`lib=$(python3 -c 'import os; print(os.path.dirname(os.__file__))')
    for time in ${BUILT} ${LATER}; do
      mkdir $time; cp "$lib"/{argparse,statistics,typing}.py $time; touch -d @$time $time/*
      PYTHONHASHSEED=0 python3 -m compileall -qb "$PWD/$time"
    done`);
  for (const name of ['argparse', 'statistics', 'typing'])
    t.deepEqual(await causes(w.read(`${BUILT}/${name}.pyc`), w.read(`${LATER}/${name}.pyc`)), [
      'build-path',
      'pyc-time',
    ]);
});

needs('python3')('after the rule pyc, Python takes what was valid, and only that', async (t) => {
  const w = workspace(t);
  await w.sh(
    'echo "print(1)" | tee valid.py >stale.py; touch -d @5 valid.py; touch -d @7 stale.py; python3 -m compileall -q .',
  );
  // Both sources change, so the output tells whether Python took the .pyc file.
  await w.sh('echo "print(2)" | tee valid.py >stale.py; touch -d @7 *.py');
  for (const name of w.list('__pycache__')) {
    const path = `/__pycache__/${name}`;
    w.write(path, await ruled(w.read(path), { path, neighbour: () => neighbourAt(5, 7, { size: 9 }) }));
  }
  t.is(await w.ok(['python3', '-c', 'import valid, stale']), '1\n2');
});

const MAIN = 'int puts(const char *); int main(void) { return puts(TEXT); }';
/** The order of the debug strings follows their hashes, so a random directory would sometimes change more. */
const builtAt = (path) => `-g -fdebug-prefix-map=$PWD=${path}`;

for (const [title, [first, second], expected] of [
  ['the directory', ['/one', '/two'].map(builtAt), ['build-path', 'elf-build-id']],
  ['the directory of a stripped program', ['-g; strip out', '-g; strip out'], ['elf-build-id']],
  ['the date', ['-UTEXT -DTEXT=__DATE__', '-UTEXT -DTEXT=__DATE__'], ['build-time', 'elf-build-id']],
  ['a string', ['', `-UTEXT '-DTEXT="b"'`], ['elf-build-id', 'elf-sections']],
])
  needs('gcc', 'strip')(`gcc: ${title} is named`, async (t) => {
    const w = workspace(t);
    const build = (time, flags) =>
      w.sh(`mkdir ${time}; cd ${time}; echo '${MAIN}' >m.c; export SOURCE_DATE_EPOCH=${time}
        gcc m.c -o out -Wl,--build-id '-DTEXT="a"' ${flags}`);
    await Promise.all([build(BUILT, first), build(LATER, second)]);
    t.deepEqual(await causes(w.read(`${BUILT}/out`), w.read(`${LATER}/out`)), expected);
  });

needs('gcc')("the order of the linker's inputs is named, and is no noise", async (t) => {
  const w = workspace(t);
  await w.sh(`echo 'int f(void) { return 1; }' >f.c; echo 'int g(int a) { return 3 * a; }' >g.c
    gcc -c f.c g.c; gcc -shared f.o g.o -o 1; gcc -shared g.o f.o -o 2`);
  t.true((await causes(w.read('1'), w.read('2'))).includes('elf-link-order'));
  t.false(await isNoise(w.read('1'), w.read('2')));
});

needs('objcopy')('a big-endian ELF file of 32 bits is read too', async (t) => {
  const w = workspace(t);
  await w.sh('for n in 5 8; do echo "2023-11-1$n 10:00:00" >a; objcopy -I binary -O elf32-big a $n; done');
  t.deepEqual(await causes(w.read('5'), w.read('8')), ['build-time']);
  t.deepEqual(await foreseen(w.read('5')), ['build-time']);
});

// Both follow our advice on the time in a PE header.
const LINK = 'ld --no-insert-timestamp -m i386pep --subsystem 10 -e 0 -s -b binary stub -o';
const ADD_INITRD = 'objcopy -p --add-section .initrd=initrd --change-section-vma .initrd=0x140010000';

needs(
  'ld',
  'objcopy',
  'strip',
)('the time in a PE header is named, and our advice cures it', async (t) => {
  const w = workspace(t);
  await w.sh(
    `echo stub >stub; echo initrd >initrd
    ${LINK} stub.efi; ${ADD_INITRD} stub.efi cured; strip -p cured
    objcopy cured stamped; objdump -p cured >headers`,
    { env: { TZ: 'UTC' } },
  );
  t.regex(w.read('headers').toString(), /^Time\/Date\s+Thu Jan +1 00:00:00 1970$/m);
  t.deepEqual(await causes(w.read('cured'), w.read('stamped')), ['pe-checksum', 'pe-time']);
});

needs(
  'ld',
  'objcopy',
  'cpio',
)('the member that differs in the initramfs of a UKI is named', async (t) => {
  const w = workspace(t);
  await w.sh(`echo stub >stub; ${LINK} stub.efi
    uki() {
      seq $2 >init; touch -d @$3 init; echo init | cpio -oH newc --reproducible | gzip -n >initrd
      ${ADD_INITRD} stub.efi $1
    }
    uki first 10 ${BUILT}; uki later 10 ${LATER}; uki other 9000 ${BUILT}`);
  t.true(await isNoise(w.read('first'), w.read('later')));
  t.true((await causes(w.read('first'), w.read('later'))).includes('.initrd!init:cpio-time'));
  t.deepEqual(await causes(w.read('first'), w.read('other')), ['.initrd!init:text']);
});
