// Checks an ostree commit against the digest that it states for its composefs image, and checks its signature.
import type { KeyObject } from 'node:crypto';
import { closing } from '../../base/closing.js';
import { withinFile } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { readObjects, treeOf, type CommitObjects } from '../../build/ostree/commit-tree.js';
import { withRootDirectories } from '../../build/ostree/reshape.js';
import { layOut } from '../../build/pipeline/lay-out.js';
import type { CommitName } from '../../formats/ostree/commit-name.js';
import { FileReader } from '../../formats/ostree/file-reader.js';
import { parseCommit, type Commit } from '../../formats/ostree/objects.js';
import { BadObject, OstreeRepository } from '../../formats/ostree/repository.js';
import { resolveRevision } from '../../formats/ostree/revisions.js';
import {
  DIGEST_KEY,
  isSignedBy,
  keyText,
  parsePublicKeys,
  parseSignatures,
  signedParent,
  statedDigest,
} from '../../formats/ostree/seal.js';
import { paced } from '../../system/process/pace.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import { errorFault, type Fault } from '../verify/fault.js';
import { describeFaults, faultFor } from './faults.js';

export interface CheckCommitResult {
  ok: boolean;
  /** The commit's checksum. */
  commit: string;
  /** The commit that states the digest. For an imported container image, with a public key, that is the parent. */
  sealedBy: string;
  /** The digest that it states. Null if it states none. */
  expected: string | null;
  /** The digest of the image that ostree would make of the objects as they are. Null if one cannot be read. */
  digest: string | null;
  /** The public keys that signed it, in base64. Null if no signature was asked for. */
  signedBy: string[] | null;
  faults: Fault[];
}

type WithBytes = Commit & { checksum: string; bytes: Buffer };

const readWithBytes = (repository: OstreeRepository, checksum: string): WithBytes | BadObject =>
  repository.read(checksum, 'commit', (bytes) => ({ ...parseCommit(bytes), checksum, bytes }));

/** Finds the commit that must be signed as ostree does at boot, and the keys that signed it. */
function checkSignatures(
  repository: OstreeRepository,
  own: WithBytes,
  keys: readonly KeyObject[],
): { sealing: WithBytes; signedBy: string[]; faults: Fault[] } {
  const signaturesOf = ({ checksum }: WithBytes): Buffer[] | BadObject =>
    repository.read(checksum, 'commitmeta', parseSignatures);
  const isAbsent = (found: unknown): boolean => found instanceof BadObject && found.kind === 'missing';
  const parent = isAbsent(signaturesOf(own)) ? signedParent(own) : undefined;
  const sealing = parent === undefined ? own : readWithBytes(repository, parent);
  if (sealing instanceof BadObject) return { sealing: own, signedBy: [], faults: [faultFor(sealing)] };
  const found = signaturesOf(sealing);
  if (found instanceof BadObject && !isAbsent(found))
    return { sealing, signedBy: [], faults: [faultFor(found)] };
  const signatures = found instanceof BadObject ? [] : found;
  const signedBy = keys.filter((key) => isSignedBy(key, sealing.bytes, signatures)).map(keyText);
  const fault =
    signatures.length === 0
      ? 'has no Ed25519 signature'
      : 'has no signature that is valid under the given keys';
  const faults =
    signedBy.length > 0 ? [] : [errorFault('bad-signature', `the commit ${sealing.checksum} ${fault}`)];
  return { sealing, signedBy: [...new Set(signedBy)], faults };
}

/** Like ostree, it takes a changed file as it now is. */
async function digestOf(commit: Commit, objects: CommitObjects, run: RunOptions): Promise<string | null> {
  const { faults, contents } = objects;
  if (
    [...faults.keys()].some(
      (checksum) => !contents.has(checksum) || contents.get(checksum) instanceof BadObject,
    )
  )
    return null;
  const tree = await paced(withRootDirectories(await paced(treeOf(commit, objects, true), run)), run);
  return (await layOut(tree, {}, run)).digest();
}

function digestFault(expected: string | null, digest: string | null, isIntact: boolean): Fault[] {
  if (expected === null)
    return [
      errorFault(
        'image-digest',
        `the commit states no digest: it has no ${DIGEST_KEY}, which "ostree commit --generate-composefs-metadata" adds`,
      ),
    ];
  if (digest === null || digest === expected) return [];
  const cause = isIntact
    ? '; every object is intact, so the stated digest is of another tree, or from an ostree before 2023.7'
    : '';
  return [errorFault('image-digest', `the digest is ${digest}, and the commit states ${expected}${cause}`)];
}

/** `name` is what reports call the commit. `publicKey` is a file with the keys of which one must have signed. */
export async function checkSeal(
  name: string,
  { repository: path, ref }: CommitName,
  publicKey: string | undefined,
  run: RunOptions,
): Promise<CheckCommitResult> {
  const keys =
    publicKey === undefined
      ? undefined
      : await withinFile(publicKey, async () =>
          parsePublicKeys(await readWholeFile(publicKey, 1 << 20, 'INVALID_CONFIG', run)),
        );
  const repository = OstreeRepository.open(path);
  const checksum = withinFile(name, () => resolveRevision(repository, ref));
  const commit = readWithBytes(repository, checksum);
  const unknown = {
    commit: checksum,
    sealedBy: checksum,
    expected: null,
    digest: null,
    signedBy: keys ? [] : null,
  };
  if (commit instanceof BadObject) return { ok: false, ...unknown, faults: [faultFor(commit)] };

  const signed = keys && checkSignatures(repository, commit, keys);
  const sealing = signed?.sealing ?? commit;
  const objects = await closing(new FileReader('sha256', run), (reader) =>
    readObjects(repository, [commit], { reader }, run),
  );
  const named = { name, checksum, commit, isPartial: repository.isPartial(checksum) };
  const ofObjects = [...(await describeFaults(objects, [named], { excusesPartial: false }, run)).values()];
  const [expected, digest] = [
    statedDigest(sealing) ?? null,
    await withinFile(name, () => digestOf(commit, objects, run)),
  ];
  const faults = [
    ...digestFault(expected, digest, ofObjects.length === 0),
    ...(signed?.faults ?? []),
    ...ofObjects,
  ];
  return {
    ok: faults.length === 0,
    ...unknown,
    sealedBy: sealing.checksum,
    expected,
    digest,
    signedBy: signed?.signedBy ?? null,
    faults,
  };
}
