// The formats that we look inside. Each input is compared, foreseen and normalized, and may only be past a limit.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { parseExclusions } from '../../dist/cli/arguments/exclude-from.js';
import { checkExclusions } from '../../dist/formats/tree/exclusion.js';
import { BUILT, findingsOf, foreseen, neighbourAt, ruled, unlessPastLimit } from '../helpers/inside.js';
import { withChecksums } from './tar-checksums.js';
import { texts, tolerate } from './typed.js';

const FILES = String.raw`mkdir d; seq 30 >d/a; echo "at /tmp/tmp.aB3dE6gH9k/x on $(date)" >a-name-of-over-16-bytes
gzip -k d/a; ln d/a b; ln -s d/a l; printf 'def f(a):\n  return a in {"x", 2.5}, 1 << 70, 2j, b"y", "\xc3\xa9"\n' >m.py
echo 'const char *s = __DATE__ " " __TIME__ " /build/a/b.c"; int f(void) { return 1; }' >c.c`;

/** Seeds that other programs make: each script runs among a few files, and leaves the file `out`. */
const made =
  (...scripts) =>
  () =>
    scripts.map((script) => {
      const cwd = mkdtempSync(`${tmpdir()}/cfs-fuzz-`);
      try {
        return execFileSync('bash', ['-ec', `${FILES}\n{ ${script}; } >/dev/null\ncat out`], { cwd });
      } finally {
        rmSync(cwd, { recursive: true });
      }
    });

/** The time options: all times at 0, a clamp, and a fixed time. */
const TIMES = [() => 0, (seconds) => Math.max(0, Math.min(seconds, BUILT + 1)), () => 2 ** 33];

async function checkRule(data, path) {
  const timeFor = TIMES[data.at(-1) % 3 || 0];
  const setting = (before) => ({
    path,
    timeFor,
    neighbour: () => (data.length % 4 === 3 ? undefined : neighbourAt(before, timeFor(BUILT))),
  });
  const edited = await ruled(data, setting(data.length % 2 === 0 ? 0 : BUILT));
  if (!Buffer.isBuffer(edited)) return;
  assert(edited.length === data.length || path === '/etc/shadow', 'the rule changes the length');
  assert.equal(await ruled(edited, setting(timeFor(BUILT))), undefined, 'the rule is not idempotent');
  // What a rule edits is noise, but for the owners in an ar archive.
  const findings = (await findingsOf(data, edited, path).catch(unlessPastLimit)) ?? [];
  const isHarmless = ({ aspect }) => aspect.isNoise || ['member-owner', 'contents'].includes(aspect.id);
  assert(findings.every(isHarmless), 'the rule makes a real change');
}

function target(makeSeeds, { paths = ['/file'], mend = (data) => data } = {}) {
  let seeds;
  return {
    seeds: () => (seeds = makeSeeds()),
    async run(input) {
      const data = mend(input);
      const copy = Buffer.from(data);
      const distance = ({ length }) => Math.abs(length - data.length);
      const seed = seeds.reduce((best, one) => (distance(one) < distance(best) ? one : best));
      const variation = Buffer.from(data);
      variation[data.reduce((sum, byte) => sum + byte, 0) % data.length] ^= 1;
      for (const path of paths) {
        for (const [a, b] of [
          [seed, data],
          [data, mend(variation)],
        ])
          if (!a.equals(b)) assert.notEqual((await findingsOf(a, b, path).catch(unlessPastLimit))?.length, 0);
        await foreseen(data, path).catch(unlessPastLimit);
        await checkRule(data, path);
      }
      assert(data.equals(copy), 'the input was written to');
    },
  };
}

const CPIO = 'find d b l | cpio --quiet -o -C 4 -H';
const PE = 'ld -m i386pep --subsystem 10 -e 0 -s -o p.efi -b binary m.py';
const SQL = 'pragma page_size = 512; create table t(a); insert into t values (1)';

export const INSIDE = {
  'inside-gzip': target(
    made(
      'gzip -c a-* >out',
      `{ gzip -c b; gzip -nc d/a.gz; head -c 8 /dev/zero; ${CPIO} newc; } >out`,
      String.raw`{ printf '\x1f\x8b\x08\x1c\1\2\3\4\0\3\2\0xyname\0note\0'; gzip -n <b | tail -c +11; } >out`,
      'head -c 1100000 /dev/zero | gzip >out',
    ),
  ),
  'inside-compressed': target(
    made(
      ...['xz', 'xz -C none', 'zstd --no-check', 'bzip2', 'lz4', 'lzip'].map((tool) => `${tool} <a-* >out`),
      String.raw`{ printf '\x50\x2a\x4d\x18\2\0\0\0hi'; zstd <b; zstd <m.py; head -c 4 /dev/zero; cat d/a.gz; } >out`,
    ),
  ),
  'inside-zip': target(
    made(
      'zip -ry o.zip d l m.py; mv o.zip out',
      'zip -fz -0 o.zip b a-*; echo note | zip -z o.zip; mv o.zip out',
      'zip -q - b a-* | cat >out',
      'bsdtar --format zip --options zip64 -cf out b',
      'zip o.zip b; { echo "#!/bin/sh"; cat o.zip; } >out',
      'zip -P secret o.zip b; mv o.zip out',
    ),
  ),
  'inside-tar': target(
    made(
      ...['gnu', 'pax', 'pax --pax-option=comment=x,uid:=7'].map(
        (form) => `mv a-* ${'n'.repeat(110)}; tar -b1 --format=${form} -cf out n* l d/a.gz`,
      ),
    ),
    { mend: withChecksums },
  ),
  'inside-cpio': target(
    made(`${CPIO} newc >out`, `${CPIO} crc >out`, `{ ${CPIO} newc; ${CPIO} crc; ${CPIO} newc | gzip; } >out`),
  ),
  'inside-ar': target(made('ar rcU out b a-* d/a.gz', 'gcc -c c.c; cp c.o e.o; ar rcU out c.o a-* e.o')),
  'inside-pyc': target(
    made(
      ...['timestamp', 'checked-hash'].map(
        (mode) =>
          `python3 -m compileall -b -d /tmp/tmp.aB3dE6gH9k --invalidation-mode ${mode} m.py; mv m.pyc out`,
      ),
    ),
    { paths: ['/a/__pycache__/m.cpython-311.pyc'] },
  ),
  'inside-elf': target(
    made(
      'gcc -g -c c.c -o out',
      'gcc -g -shared -nostdlib -Wl,--build-id,-n c.c -o out 2>&1',
      'objcopy -I binary -O elf32-big a-* out',
    ),
  ),
  'inside-pe': target(
    made(
      `${PE}; mv p.efi out`,
      `${PE}; ${CPIO} newc >i; objcopy --add-section .initrd=i --change-section-vma .initrd=0x140010000 p.efi out`,
    ),
  ),
  'inside-sqlite': target(made(`sqlite3 out '${SQL}'`, `sqlite3 out '${SQL}; create index i on t(a)'`)),
  'inside-fontconfig': target(
    made(
      'echo "<fontconfig><dir>$PWD/d</dir><cachedir>$PWD/c</cachedir></fontconfig>" >f; FONTCONFIG_FILE=$PWD/f fc-cache; cat c/*cache-* >out',
      String.raw`{ printf '\xfc\2\xfc\4\0\0\0\7\0\0\0\x30\0\0\0\x28'; head -c 24 /dev/zero; printf '/fonts\0\0'; } >out`,
    ),
  ),
  'inside-accounts': target(
    texts(
      'root:x:0:0::/root:/bin/sh\na:x:100:101::/:\nb:x:101:100::/:\n+::::::\n',
      'root:*:19700:0:99999:7:::\na:!$6$aBcD$hash:19701::::::\nb:$2b$05$aBcDeFgHiJkLmNoPqRsTuVhash:0:0:90:7:::\n',
    ),
    { paths: ['/etc/passwd', '/etc/shadow'] },
  ),
  'inside-text': target(
    texts(
      '#!/tmp/tmp.aB3dE6gH9k/bin/python\n-I/build/a/include file:../x/y https://h/p\n',
      '2023-11-15 10:00:00.5 a\nWed Nov 15 10:00:00 UTC 2023\nNov 15 2023, 10:00:01 1700000000123 15 Nov 2023\n',
      `-----BEGIN RSA PRIVATE KEY-----\nProc-Type: 4,ENCRYPTED\n\n${'aB3/'.repeat(16)}\n`,
    ),
  ),
  'exclude-from': {
    seeds: texts(
      '# note\n/var/log\r\n*.pyc\n  a/**/b[1]*  \n\\x2a\\n\xff\n',
      '\xff\xfea\0*\0\n\0',
      '**/a\n!b\n',
    ),
    /** What it takes must be valid as options. */
    run(data) {
      let found;
      try {
        found = parseExclusions(data);
      } catch (error) {
        return tolerate(error);
      }
      return checkExclusions(found);
    },
  },
};
