// The configuration of a container image: https://github.com/opencontainers/image-spec/blob/main/config.md
import * as v from 'valibot';
import { withinFile } from '../../../base/errors.js';
import { checkShape } from '../../../base/json.js';
import { Row, rowAt } from '../../../formats/tree/row.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { ociError, type ContainerImage } from '../../../remote/oci/blobs.js';
import type { Platform } from '../../../remote/oci/documents.js';
import { parsePlatform } from '../../sources/oci/platform.js';

const text = v.nullish(v.string());
const Step = v.looseObject({ empty_layer: v.nullish(v.boolean()) });

/** The fields that we read or change. All others are carried over. */
const Config = v.looseObject({
  created: text,
  architecture: text,
  os: text,
  variant: text,
  config: v.nullish(
    v.looseObject({
      Env: v.nullish(v.array(v.string())),
      Labels: v.nullish(v.record(v.string(), v.string())),
    }),
  ),
  rootfs: v.nullish(v.looseObject({ diff_ids: v.nullish(v.array(v.string())) })),
  history: v.nullish(v.array(Step)),
});

export type Config = v.InferOutput<typeof Config>;
export type Step = v.InferOutput<typeof Step>;

/** What the user sets. */
export interface Settings {
  labels: Map<string, string>;
  env: Map<string, string>;
  cmd: readonly string[] | undefined;
  entrypoint: readonly string[] | undefined;
  platform: Platform | undefined;
}

/** Labels and annotations that name layers, or the image that those came from. New layers make them false. */
const ABOUT_LAYERS = /^(ostree\.(commit|final-diffid)|org\.opencontainers\.image\.base\.(name|digest))$/;
/** The last second that a time in RFC 3339 can name. */
const END_OF_9999 = 253402300799;

/** By the class, byte order and machine in an ELF header. */
const ARCHITECTURES: Record<string, string> = {
  '2 1 62': 'amd64',
  '2 1 183': 'arm64',
  '1 1 3': '386',
  '1 1 40': 'arm',
  '2 1 21': 'ppc64le',
  '2 1 243': 'riscv64',
  '2 2 22': 's390x',
  '2 1 258': 'loong64',
};

export const readConfig = (name: string, container: ContainerImage): Promise<Config> =>
  withinFile(name, async () => checkShape(Config, await container.config(), 'INVALID_ARCHIVE'));

/** The schema gives the fields one order, so that writing an image again changes no byte. */
export const configBytes = (config: Config): Buffer => Buffer.from(JSON.stringify(v.parse(Config, config)));

/** The digest of each layer's plain tar, and the step that made it, if the history is in order. */
export function layersIn(config: Config, { layers }: ContainerImage): { diffId: string; step?: Step }[] {
  const diffIds = config.rootfs?.diff_ids ?? [];
  if (diffIds.length !== layers.length)
    throw ociError(`its manifest lists ${layers.length} layers, and its configuration ${diffIds.length}`);
  const steps = config.history?.filter((step) => !step.empty_layer);
  return diffIds.map((diffId, at) => ({
    diffId,
    step: steps?.length === layers.length ? steps[at] : undefined,
  }));
}

/** A step has no time of its own, so that a layer's entry is the same in every image. */
export const stepOf = (createdBy: string): Step => ({
  created: '1970-01-01T00:00:00Z',
  created_by: createdBy,
});

export const withoutLayerFacts = (pairs: Record<string, string>): Record<string, string> =>
  Object.fromEntries(Object.entries(pairs).filter(([key]) => !ABOUT_LAYERS.test(key)));

export const platformIn = ({ os, architecture, variant }: Config): Platform | undefined =>
  architecture ? { os: os || 'linux', architecture, variant: variant ?? '' } : undefined;

/** The platform that `program` or the tree's shell is for, or else this machine's. */
export async function platformOfTree(
  tree: SortedTree,
  read: (file: Row) => Buffer | Promise<Buffer>,
  program = '',
): Promise<Platform> {
  for (const path of [program, '/bin/sh', '/usr/bin/sh', '/usr/bin/env', '/sbin/init']) {
    const row = rowAt(tree, path, true);
    const file = row === undefined ? undefined : new Row(tree.table, row);
    const head = file?.isExternal ? await read(file) : Buffer.alloc(0);
    if (head.length < 20 || head.toString('latin1', 0, 4) !== '\x7fELF') continue;
    const machine = head[5] === 1 ? head.readUInt16LE(18) : head.readUInt16BE(18);
    const architecture = ARCHITECTURES[`${head[4]} ${head[5]} ${machine}`];
    if (architecture) return { os: 'linux', architecture, variant: '' };
  }
  return parsePlatform(undefined);
}

/** The newest mtime. The clock would give the same tree other bytes each time. */
function createdOf({ table }: SortedTree): string {
  let newest = 0;
  for (let row = 0; row < table.count; row++) newest = Math.max(newest, table.seconds(table.primary[row]!));
  return new Date(1000 * Math.min(newest, END_OF_9999)).toISOString().replace('.000', '');
}

/** The source's configuration with the user's settings. It lacks the layers. */
export function configFor(
  source: Config,
  settings: Settings,
  { platform, tree, history }: { platform: Platform; tree: SortedTree; history: Step[] },
): Config {
  const { labels, env, cmd, entrypoint } = settings;
  const old = source.config ?? {};
  const Labels = { ...withoutLayerFacts(old.Labels ?? {}), ...Object.fromEntries(labels) };
  const Env = [
    ...(old.Env ?? []).filter((pair) => !env.has(pair.split('=')[0]!)),
    ...Array.from(env, (pair) => pair.join('=')),
  ];
  return {
    ...source,
    created: source.created ?? createdOf(tree),
    architecture: platform.architecture,
    os: platform.os,
    variant: platform.variant || undefined,
    config: {
      ...old,
      Env: Env.length > 0 ? Env : undefined,
      Labels: Object.keys(Labels).length > 0 ? Labels : undefined,
      // As in a Dockerfile, the old command was meant for the old entrypoint.
      ...(entrypoint && { Entrypoint: entrypoint, Cmd: undefined }),
      ...(cmd && { Cmd: cmd }),
    },
    history,
  };
}
