// Where the addon lies in the package. The standalone executable has its own version of this file.
import { closeSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { orNothing } from '../../base/errors.js';
import { shellWord } from '../../base/escape.js';
import { requireHere } from '../here.js';
import { isInPackage, packageRoot } from './package.js';

/** The C library that Node uses. Node's own file names its loader near its start. */
function libc(): 'glibc' | 'musl' {
  const head = Buffer.alloc(4096);
  orNothing(() => {
    const fd = openSync(process.execPath, 'r');
    readSync(fd, head);
    closeSync(fd);
  });
  return head.includes('/ld-musl-') ? 'musl' : 'glibc';
}

function tryFile(path: string): unknown {
  try {
    return requireHere(path);
  } catch {
    return undefined;
  }
}

/** The folder beside a user's bundle into which the manual has them copy the addon. */
const BESIDE_BUNDLE = 'composefs-addons';

/**
 * Loads the addon from `chosen`, or else one that was compiled here, or else one from the release. Gives undefined if
 * none loads.
 */
export function loadAddon(chosen: string | undefined): unknown {
  if (chosen !== undefined) return tryFile(chosen);
  const [compiled, released] = isInPackage()
    ? ['../../build', '../../prebuilds']
    : [`./${BESIDE_BUNDLE}`, `./${BESIDE_BUNDLE}`];
  return (
    tryFile(`${compiled}/addon.node`) ??
    tryFile(`${released}/${process.platform}-${process.arch}-${libc()}.node`)
  );
}

export const addonAdvice = (): string =>
  isInPackage()
    ? `install a C compiler and run: node ${shellWord(join(packageRoot(), 'scripts/build-addon.js'))}`
    : `copy the folder prebuilds of composefs-toolchain to ${BESIDE_BUNDLE}, beside this program's bundle`;
