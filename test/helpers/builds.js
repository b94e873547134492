// Small files as a build leaves them, made with no tool, and a way to run our advice as it is printed.
import { utimesSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { noise } from './data.js';

export const NOW = Math.floor(Date.now() / 1000);

/** As gzip writes it for an input with that mtime. With 0, it is what `gzip -n` writes. */
export function gzipAt(seconds, data = noise(300)) {
  const packed = gzipSync(data);
  packed.writeUInt32LE(seconds, 4);
  return packed;
}

/** The code of an empty module, as Python 3.11 compiles it. */
const EMPTY_MODULE =
  '630000000000000000000000000100000000000000f30600000097006400530029014ea9007201000000f300000000fa046d2e7079fa083c6d6f64756c653e720400000001000000730f000000f003010101f000010101f0000101017202000000';

export function pycOf(sourceMtime, sourceSize) {
  const header = Buffer.from('a70d0d0a'.padEnd(32, '0'), 'hex');
  header.writeUInt32LE(sourceMtime, 8);
  header.writeUInt32LE(sourceSize, 12);
  return Buffer.concat([header, Buffer.from(EMPTY_MODULE, 'hex')]);
}

/** Writes files by their paths below `root`, all with one mtime. */
export function writeTree(w, root, files, mtime = NOW) {
  for (const [name, data] of Object.entries(files))
    utimesSync(w.write(`${root}/${name}`, data), mtime, mtime);
}

/** One build of a small system. Builds with other times differ in every file but the sources. */
export const systemAt = (time) => ({
  'etc/machine-id': `${noise(16, time).toString('hex')}\n`,
  'etc/shadow': `root:*:${Math.floor(time / 86400)}:0:99999:7:::\nnew:!:0:0:99999:7:::\naging:*:19000:0:90:7:::\n`,
  'etc/ssh/ssh_host_ed25519_key': noise(400, time),
  'usr/lib/m.py': 'X = 1\n',
  'usr/lib/__pycache__/m.cpython-311.pyc': pycOf(time, 6),
  'usr/share/large.gz': gzipAt(time, noise(700_000)),
  'usr/share/tiny.gz': gzipAt(time, 'a'),
  'usr/share/plain': noise(5000),
  'var/cache/ldconfig/aux-cache': noise(200, time),
  'var/log/dpkg.log': `${new Date(1000 * time).toISOString()} startup archives unpack\n`.repeat(3),
});

/** The same system as the rules must leave it, with all times at 0. */
export function normalizedSystem() {
  const files = { ...systemAt(0), 'etc/machine-id': '', 'var/log/dpkg.log': '' };
  files['etc/shadow'] = systemAt(NOW)['etc/shadow'].replace(/:\d{5}:/, ':1:');
  delete files['etc/ssh/ssh_host_ed25519_key'];
  delete files['var/cache/ldconfig/aux-cache'];
  return files;
}

export const SYSTEM_RULES = '--normalize=gzip,pyc,ldconfig,logs,machine-id,shadow,ssh-host-keys';

/** The flags or the command that the output gives as the cure. */
export const cureIn = (output) => /(?:add these flags|run):\n {2}(.*)/.exec(output)?.[1];
