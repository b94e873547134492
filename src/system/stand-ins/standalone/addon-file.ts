// Stands in for loading/addon-file.ts. Node loads an addon only from a file, so ours goes to a temporary one.
import { realpathSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { getRawAsset } from 'node:sea';
import { Scratch } from '../../files/scratch.js';

const STICKY = 0o1000;

/** Whether no other user can rename anything on the way to the directory, or replace what we put there. */
function isSafe(directory: string): boolean {
  const { uid, mode } = statSync(directory);
  const isOurs = (uid === 0 || uid === process.geteuid!()) && ((mode & 0o022) === 0 || (mode & STICKY) !== 0);
  return isOurs && (directory === '/' || isSafe(dirname(directory)));
}

function open(path: string): unknown {
  const module = { exports: {} };
  process.dlopen(module, path);
  return module.exports;
}

function loadThrough(place: string): unknown {
  const directory = realpathSync(place);
  if (!isSafe(directory)) return undefined;
  const own = Scratch.directory(directory, { kind: 'addon' });
  try {
    writeFileSync(join(own.path, 'addon.node'), new Uint8Array(getRawAsset('addon') as ArrayBuffer), {
      mode: 0o500,
      flag: 'wx',
    });
    return open(join(own.path, 'addon.node'));
  } finally {
    own.remove();
  }
}

/** Loads the built-in addon, and never another, through the first temporary directory that works. */
export function loadAddon(): unknown {
  for (const place of [tmpdir(), '/dev/shm', '/run', '/tmp', '/var/tmp', dirname(process.execPath)]) {
    try {
      const addon = loadThrough(place);
      if (addon) return addon;
    } catch {
      // Try the next place: this one is missing, full, read-only or mounted with noexec.
    }
  }
  return undefined;
}

export const addonAdvice = (): string =>
  'set TMPDIR to a directory of your own, on a filesystem without noexec';
