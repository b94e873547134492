// Makes and sends the patches that lead from each base to the new version.
import { closing } from '../../base/closing.js';
import { sum } from '../../base/lists.js';
import { meter, type RunOptions } from '../../base/run.js';
import { forEach, type Steps } from '../../base/steps.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL } from '../../formats/tree/table.js';
import type { Amount } from '../../store/amount.js';
import type { StoreObject } from '../../store/write/objects.js';
import type { Folder } from '../../system/files/folder.js';
import { paced, pacedEach } from '../../system/process/pace.js';
import type { Pair, PatchInput } from '../delta/bundle-job.js';
import { makePatches, type Group } from '../delta/make-patches.js';
import { pairFiles, type NamedFile } from '../delta/pairing.js';
import type { Base } from './base.js';
import { KEYS, TYPES, type Packed } from './format.js';
import type { ImageToPush } from './image-to-push.js';
import { PatchInputs } from './patch-inputs.js';
import { formatPatchList, keyOf, sharedKeys, type PackPlace } from './patch-list.js';
import { SpooledBlob } from './spooled-blob.js';
import { contentOf, type Upload } from './upload.js';

/** What a push made for the machines that have one base. */
export interface DeltaResult {
  /** The digest of the base's image. */
  base: string;
  /** The objects that have a patch. */
  patched: Amount;
  /** The size of the patches, for those objects and for the image. */
  patchBytes: number;
}

type FileWithObject = NamedFile & StoreObject;
type Member = Pair & { from: StoreObject; to: StoreObject };

/** One base's patches, which have been sent. Their list follows once the packs are known. */
export interface SentPatches {
  base: Base;
  groups: Group<Member>[];
  /** The objects that the base lacks, and that have no patch. */
  unpatched: Set<string>;
  hasImagePatch: boolean;
  layers: object[];
  result: DeltaResult;
}

/** Each name of a file that has an object, in path order. */
function* filesOf(tree: SortedTree): Steps<FileWithObject[]> {
  const { table } = tree;
  const files: FileWithObject[] = [];
  yield* forEach(tree.depthFirst(), (name) => {
    const row = table.primary[name]!;
    if (table.form[row] === EXTERNAL)
      files.push({ path: table.path(name), size: table.size[row]!, digest: table.digest(row)! });
  });
  return files;
}

function shared(data: Buffer): PatchInput {
  const memory = new SharedArrayBuffer(data.length);
  data.copy(new Uint8Array(memory));
  return { shared: memory, size: data.length };
}

/** The objects that the base lacks and that have an earlier version in it, in path order. */
async function membersFor(
  base: Base,
  files: FileWithObject[],
  { inputs, bases }: { inputs: PatchInputs; bases: readonly Base[] },
  run: RunOptions,
): Promise<Member[]> {
  const ambiguous = sharedKeys(base.lacking.keys());
  const changed = files.filter(({ digest }) => base.lacking.has(digest) && !ambiguous.has(keyOf(digest)));
  const paths = new Set(files.map(({ path }) => path));
  const oldFiles = await paced(filesOf(base.tree), run);
  const partners = await paced(
    pairFiles(oldFiles, changed, (path) => !paths.has(path)),
    run,
  );
  const pairs = changed.flatMap((to) => {
    const from = partners.get(to.digest);
    return from && partners.delete(to.digest) ? [{ from, to }] : [];
  });
  const sources = [base, ...bases.filter((other) => other !== base)].map(({ artifact }) => artifact);
  await inputs.gather(
    pairs.flatMap(({ from, to }) => [from, to]),
    sources,
  );
  return pairs.flatMap(({ from, to }) => {
    const [old, next] = [inputs.fileOf(from.digest), inputs.fileOf(to.digest)];
    return old && next ? [{ from, to, old, next }] : [];
  });
}

/** Makes the patches for some pairs, and sends them as one layer if any is worth it. */
async function sendLayer<Item extends Pair>(
  pairs: Item[],
  { type, annotations }: { type: string; annotations: object },
  { upload, onBytes }: { upload: Upload; onBytes: (count: number) => void },
  run: RunOptions,
): Promise<{ groups: Group<Item>[]; layers: object[] }> {
  return closing(new SpooledBlob(), async (blob) => {
    const groups = await makePatches(pairs, blob, onBytes, run);
    if (groups.length === 0) return { groups, layers: [] };
    return { groups, layers: [await upload.add(type, blob.content(run), annotations)] };
  });
}

/** Old data comes from the stores, or else from the bases. */
export async function sendPatches(
  upload: Upload,
  { data, digest, tree }: ImageToPush,
  bases: readonly Base[],
  stores: readonly Folder[],
  run: RunOptions,
): Promise<SentPatches[]> {
  const [files, image] = [await paced(filesOf(tree), run), shared(data)];
  const inputs = new PatchInputs(stores, run);
  try {
    const plans = [];
    for (const base of bases)
      plans.push({ base, members: await membersFor(base, files, { inputs, bases }, run) });
    const total = sum(plans, ({ members }) => image.size + sum(members, ({ to }) => to.size));
    const sending = { upload, onBytes: meter(run, 'patch', 'bytes', total) };
    const sent = [];
    for (const { base, members } of plans) {
      const ofBase = { [KEYS.base]: base.digest };
      const annotations = { ...ofBase, [KEYS.digest]: digest, [KEYS.size]: String(image.size) };
      const imagePair = { old: shared(base.image), next: image };
      const ofImage = await sendLayer([imagePair], { type: TYPES.imagePatch, annotations }, sending, run);
      const forObjects = { type: TYPES.patches, annotations: ofBase };
      const { groups, layers } = await sendLayer(members, forObjects, sending, run);
      const patched = groups.flatMap((group) => group.members.map(({ to }) => to));
      const unpatched = new Set(base.lacking.keys());
      for (const object of patched) unpatched.delete(object.digest);
      const result = {
        base: base.digest,
        patched: { objects: patched.length, bytes: sum(patched, ({ size }) => size) },
        patchBytes: sum([...ofImage.groups, ...groups], ({ length }) => length),
      };
      const hasImagePatch = ofImage.groups.length > 0;
      sent.push({ base, groups, unpatched, hasImagePatch, layers: [...ofImage.layers, ...layers], result });
    }
    return sent;
  } finally {
    inputs.close();
  }
}

/** Sends the list of one base's patches, and gives its layer. `packs` has the objects of each of the artifact's packs. */
export async function sendPatchList(
  upload: Upload,
  { base, groups }: SentPatches,
  packs: readonly (readonly Packed[])[],
  run: RunOptions,
): Promise<object> {
  const places = new Map<string, PackPlace>();
  for (const [pack, objects] of packs.entries())
    await pacedEach(
      objects,
      ({ digest, offset, length }) =>
        base.lacking.has(digest) && places.set(keyOf(digest), { pack, offset, length }),
      run,
    );
  const listed = groups.map(({ length, members }) => ({
    length,
    members: members.map(({ from, to }) => ({ key: keyOf(to.digest), size: to.size, old: from })),
  }));
  const list = await paced(formatPatchList({ groups: listed, places }), run);
  return upload.add(TYPES.patchList, contentOf(list), { [KEYS.base]: base.digest });
}
