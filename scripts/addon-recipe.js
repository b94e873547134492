// How the addon is compiled, here and for a release.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import headers from 'node-api-headers';

const folder = fileURLToPath(new URL('../src/system/engine/native/c', import.meta.url));

export const SOURCES = readdirSync(folder)
  .sort()
  .map((name) => join(folder, name));

// nodelete: the addon's threads outlive a worker thread that loaded it.
export const FLAGS = [
  '-std=gnu11 -O2 -Wall -Wextra -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -fno-strict-aliasing',
  '-shared -fPIC -pthread -Wl,-z,nodelete -fvisibility=hidden -fstack-protector-strong',
].flatMap((words) => words.split(' '));

export const INPUTS = ['-I', headers.include_dir, ...SOURCES.filter((file) => file.endsWith('.c'))];
