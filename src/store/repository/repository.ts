// A repository of composefs-rs or bootc, whose `objects/` is a store like ours.
import { closeSync, existsSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { algorithmOf, type HashAlgorithm } from '../../base/algorithms.js';
import { attempt, ComposefsError, orNothing, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkShape, parseJson } from '../../base/json.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { tryLock } from '../../system/files/lock.js';
import { digestOfPath } from '../../formats/tree/object-name.js';
import { kernelDigestOf } from '../../system/verity/kernel.js';

const names = v.optional(v.array(v.string()), []);
const Meta = v.object({
  version: v.number(),
  algorithm: v.string(),
  features: v.optional(v.object({ 'read-only-compatible': names, incompatible: names }), {}),
});
const KNOWN_FEATURES = ['v1_erofs'];

/** The hash that the objects' names show. An old repository has no meta.json to say it. */
function hashOfObjects(objects: string): HashAlgorithm | undefined {
  for (const directory of orNothing(() => readdirSync(objects)) ?? []) {
    const digest = orNothing(() => readdirSync(join(objects, directory)))
      ?.map((name) => digestOfPath(`${directory}/${name}`))
      .find(Boolean);
    if (digest) return algorithmOf(digest);
  }
  return undefined;
}

/** Gives the repository's hash, and refuses a version, algorithm or feature that we do not know. */
function readMeta(path: string, writes: boolean): HashAlgorithm | undefined {
  const file = join(path, 'meta.json');
  if (!existsSync(file)) return hashOfObjects(join(path, 'objects'));
  return withinFile(file, () => {
    const text = attempt('read', file, () => readFileSync(file));
    const { version, algorithm, features } = checkShape(
      Meta,
      parseJson(text, 'INVALID_CONFIG'),
      'INVALID_CONFIG',
    );
    const hash = /^fsverity-(sha256|sha512)-12$/.exec(algorithm)?.[1] as HashAlgorithm | undefined;
    const unknown = [...features.incompatible, ...(writes ? features['read-only-compatible'] : [])].find(
      (name) => !KNOWN_FEATURES.includes(name),
    );
    const unsupported =
      version > 1
        ? `version ${version}`
        : !hash
          ? `the algorithm ${algorithm}`
          : unknown && `the feature ${unknown}`;
    if (unsupported)
      throw new ComposefsError(
        'UNSUPPORTED',
        `the repository has ${showText(unsupported)}, which this release does not know`,
      );
    return hash;
  });
}

/** Waits for the repository's lock. Every user holds it shared, and a collection holds it alone. See flock(2). */
async function lockShared(fd: number, path: string, run: RunOptions): Promise<void> {
  for (let tries = 0; ; tries++) {
    const outcome = tryLock(fd, 'shared');
    if (outcome === 'taken') return;
    if (outcome !== 'busy')
      return run.onWarning?.(
        `${showText(path)} cannot be locked here, so do not let bootc or cfsctl collect garbage meanwhile`,
      );
    if (tries === 10) run.onWarning?.(`waiting for another program to unlock ${showText(path)}`);
    await new Promise((resolve) => setTimeout(resolve, 100));
    checkAborted(run);
  }
}

export interface ComposefsRsRepository {
  path: string;
  /** The hash of its objects. Undefined for an old repository that is empty. */
  hash: HashAlgorithm | undefined;
  /** Whether every object must have fs-verity, which is so if meta.json has it. */
  requiresVerity: boolean;
  close(): void;
}

/** Opens a repository, which stays under a shared lock until it is closed. */
export async function openRepository(
  path: string,
  writes: boolean,
  run: RunOptions,
): Promise<ComposefsRsRepository> {
  const fd = attempt('open the repository', path, () => openSync(path, 'r'));
  try {
    await lockShared(fd, path, run);
    const hash = readMeta(path, writes);
    const meta = join(path, 'meta.json');
    const requiresVerity =
      existsSync(meta) && typeof (await kernelDigestOf(meta, undefined, run)) !== 'string';
    return { path, hash, requiresVerity, close: () => closeSync(fd) };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
