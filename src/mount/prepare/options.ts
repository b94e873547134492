// The options of a mount, and their checks.
import { invalidOption } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { parseGenericOptions, unknownOption, type GenericOptions } from '../kernel/options.js';
import type { ExpectedDigest } from '../../check/pin/expectation.js';
import type { StorePaths } from '../../store/reader.js';
import { VERITY_MODES, type VerityMode } from '../../system/verity/kernel.js';

export interface MountOptions extends RunOptions, ExpectedDigest {
  store: StorePaths;
  /** Whether the kernel checks each object's digest. An expected digest makes it `require`; else the default is `off`. */
  verity?: VerityMode | undefined;
  /** With `work`, makes the mount writable. */
  upper?: string | undefined;
  work?: string | undefined;
  /** The path of a user namespace, such as /proc/PID/ns/user. */
  idmap?: string | undefined;
  /** Generic options of mount(8), such as `ro` and `nosuid`. */
  options?: readonly string[] | undefined;
}

/** How an image is to be mounted, once the options have been checked. */
export interface MountSetting {
  stores: string[];
  verity: VerityMode;
  upper: { directory: string; work: string } | undefined;
  idmap: string | undefined;
  generic: GenericOptions;
}

/** `words` are the generic options of mount(8). */
export function checkMountOptions(options: MountOptions, words = options.options ?? []): MountSetting {
  const { upper, work, idmap, verity = 'off' } = options;
  const stores = [options.store].flat();
  const generic = parseGenericOptions(words);
  if (generic.unknown[0] !== undefined) throw unknownOption(generic.unknown[0]);
  if (stores.length === 0) throw invalidOption('a mount needs at least one store');
  if ((upper === undefined) !== (work === undefined))
    throw invalidOption('an upper directory and a work directory go together: give both or neither');
  if (!VERITY_MODES.includes(verity))
    throw invalidOption(`verity must be off, try or require, not ${verity}`);
  return {
    stores,
    verity,
    idmap,
    generic,
    upper: upper === undefined ? undefined : { directory: upper, work: work! },
  };
}
