// Synthetic dumps.
import { hash } from 'node:crypto';
import { closeSync, openSync, writeSync } from 'node:fs';

const LABEL = 'security.selinux=system_u:object_r:usr_t:s0';
const directory = (path) => `${path} 4096 40755 2 0 0 0 1700000000.0 - - - ${LABEL}`;

function file(path, number) {
  const digest = hash('sha256', String(number));
  return `${path} ${1000 + (number % 9999)} 100644 1 0 0 0 1700000000.0 ${digest.slice(0, 2)}/${digest.slice(2)} - ${digest} ${LABEL}`;
}

/** The line for each number from 1 on. */
export const SHAPES = {
  'directories of 20': (number) =>
    number % 21 === 1
      ? directory(`/d${Math.ceil(number / 21)}`)
      : file(`/d${Math.ceil(number / 21)}/file${number % 21}`, number),
  'one flat directory': (number) => file(`/file${String(number).padStart(8, '0')}`, number),
  'one unsorted directory': (number) => file(`/${hash('md5', String(number)).slice(0, 16)}`, number),
  'many hardlinks': (number) =>
    number % 4 === 1
      ? file(`/f${number}`, number)
      : `/f${number} 0 @100644 1 0 0 0 0.0 /f${number - ((number - 1) % 4)} - -`,
};

export function writeDump(path, shape, entries) {
  const fd = openSync(path, 'w');
  writeSync(fd, `${directory('/')}\n`);
  for (let first = 1; first < entries; first += 10_000) {
    writeSync(
      fd,
      Array.from(
        { length: Math.min(10_000, entries - first) },
        (_, index) => `${SHAPES[shape](first + index)}\n`,
      ).join(''),
    );
  }
  closeSync(fd);
  return path;
}
