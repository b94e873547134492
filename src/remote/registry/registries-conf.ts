// Reads what the files of containers-registries.conf(5) say.
import * as v from 'valibot';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { parseToml } from '../../base/toml.js';
import { checkShape } from '../../base/json.js';
import type { RunOptions } from '../../base/run.js';
import { fields, readSettingFile } from './config-places.js';
import { everyUsualFile, registriesFiles, type Warn } from './registries-files.js';

const flag = v.optional(v.boolean(), false);
const place = v.pipe(
  v.optional(v.string(), ''),
  v.check((text) => !/^https?:\/\//.test(text), 'write it with no http:// or https://'),
  v.transform((text) => text.replace(/\/+$/, '')),
);
const MirrorSchema = fields({
  location: v.pipe(place, v.nonEmpty('a mirror needs a location')),
  insecure: flag,
  'namespace-proxy': v.optional(v.string(), ''),
  'pull-from-mirror': v.optional(v.picklist(['', 'all', 'digest-only', 'tag-only']), ''),
});
const TableSchema = fields({
  prefix: place,
  location: place,
  insecure: flag,
  'namespace-proxy': v.optional(v.string(), ''),
  blocked: flag,
  mirror: v.optional(v.array(MirrorSchema), []),
  'mirror-by-digest-only': flag,
});
const OldList = v.optional(fields({ registries: v.optional(v.array(place), []) }), {});
const FileSchema = fields({
  registry: v.optional(v.array(TableSchema), []),
  'credential-helpers': v.optional(v.array(v.string())),
  /** Version 1 of the format. The container tools now refuse it, and we still follow it. */
  registries: v.optional(fields({ insecure: OldList, block: OldList }), {}),
});

/** The full name of each setting that the format has. Short names and layer stores do not concern us. */
const KNOWN_SETTING = new RegExp(
  `^(${[
    'unqualified-search-registries|short-name-mode|credential-helpers|additional-layer-store-auth-helper',
    'aliases[.](?!blocked$).*',
    'registry[.](prefix|blocked|mirror-by-digest-only|mirror[.]pull-from-mirror)',
    'registry[.](mirror[.])?(location|insecure|namespace-proxy)',
    'registries[.](search|insecure|block)[.]registries',
  ].join('|')})$`,
  'is',
);

/** The prefixes that a name can start with: a host alone, or a whole host with a path in lower case. */
const USABLE_PREFIX =
  /^[\w*.:[\]-]+$|^([\w[\]-]*[.:][\w.:[\]-]*|localhost)(\/[a-z\d._-]+)+(:[\w.-]+|@\w+:[\da-f]+)?$/;

/** One `[[registry]]` table, with the file that it is in. */
export type RegistryTable = v.InferOutput<typeof TableSchema> & { file: string };

export interface RegistriesConf {
  /** By prefix. */
  tables: Map<string, RegistryTable>;
  /** The blocks that do not count: a later table has replaced them, or their file is hidden by another. */
  idleBlocks: RegistryTable[];
  /** Where logins are looked for, in order. */
  credentialHelpers: string[];
}

/** Among the credential helpers, this stands for the files of logins. */
export const AUTH_FILES = 'containers-auth.json';

/** The full names of the settings in a part of a file, such as `registry.mirror.location`. */
function settingsIn(value: unknown, path: string[] = []): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => settingsIn(item, path));
  if (typeof value !== 'object' || value === null) return [path.join('.')];
  return Object.entries(value).flatMap(([key, field]) => settingsIn(field, [...path, key]));
}

function keysSpeltTwice(value: unknown): string[] {
  if (typeof value !== 'object' || value === null) return [];
  const keys = Object.keys(value).map((key) => key.toLowerCase());
  const twice = ['registry', 'blocked', 'block', 'registries'].filter(
    (key) => keys.indexOf(key) !== keys.lastIndexOf(key),
  );
  return [...twice, ...Object.values(value).flatMap(keysSpeltTwice)];
}

function checkTable(prefix: string, table: v.InferOutput<typeof TableSchema>): void {
  if (!/^(\*\.[^*/:@]+|[^*]+)$/.test(prefix))
    throw new ComposefsError(
      'INVALID_CONFIG',
      `a [[registry]] needs a location, or a prefix such as example.com/team or *.example.com, not "${showText(prefix)}"`,
    );
  if (table['mirror-by-digest-only'] && table.mirror.some((mirror) => mirror['pull-from-mirror'] !== ''))
    throw new ComposefsError(
      'INVALID_CONFIG',
      `the table for ${showText(prefix)} has both mirror-by-digest-only and pull-from-mirror; keep one`,
    );
}

/** Adds one file's settings. Its tables replace those of earlier files that have the same prefix. */
export function addRegistriesFile(conf: RegistriesConf, file: string, text: string, warn: Warn): void {
  const document = parseToml(text);
  const { registry, registries, ...rest } = checkShape(FileSchema, document, 'INVALID_CONFIG');
  // Keys count in any case, so of two spellings one would be lost.
  const [twice] = keysSpeltTwice(document);
  if (twice)
    throw new ComposefsError('INVALID_CONFIG', `it has ${showText(twice)} in two spellings; keep one`);
  // A block that is misspelt, or stands under the wrong heading, would otherwise go unnoticed.
  const unknown = new Set(settingsIn(document).filter((name) => !KNOWN_SETTING.test(name)));
  if (unknown.size > 0)
    warn(
      `${showText(file)}: ignoring what is no setting: ${showText([...unknown].join(', ').slice(0, 300))}`,
    );
  const [insecure, blocked] = [registries.insecure.registries, registries.block.registries];
  const old = [...insecure, ...blocked].map((location) =>
    v.parse(TableSchema, {
      location,
      insecure: insecure.includes(location),
      blocked: blocked.includes(location),
    }),
  );
  const own = new Map<string, RegistryTable>();
  for (const table of [...registry, ...old]) {
    const prefix = table.prefix || table.location;
    checkTable(prefix, table);
    if (table.blocked && !USABLE_PREFIX.test(prefix))
      warn(
        `${showText(file)}: the block of "${showText(prefix)}" matches no image; write HOST[:PORT][/NAME], with NAME in lower case`,
      );
    // Within a file the first table with a prefix counts. A later one that blocks must not go unnoticed.
    const first = own.get(prefix) ?? { ...table, prefix, file };
    const disputed = (['blocked', 'insecure'] as const).find((key) => first[key] !== table[key]);
    if (disputed)
      throw new ComposefsError(
        'INVALID_CONFIG',
        `two tables for ${showText(prefix)} differ in "${disputed}"`,
      );
    own.set(prefix, first);
  }
  for (const [prefix, table] of own) {
    const replaced = conf.tables.get(prefix);
    if (replaced?.blocked) conf.idleBlocks.push(replaced);
    conf.tables.set(prefix, table);
  }
  const helpers = rest['credential-helpers'];
  if (helpers) conf.credentialHelpers = helpers.length > 0 ? helpers : [AUTH_FILES];
}

export const emptyConf = (): RegistriesConf => ({
  tables: new Map(),
  idleBlocks: [],
  credentialHelpers: [AUTH_FILES],
});

/** The blocks of a file that does not apply. Its faults do not matter. */
function blocksIn(file: string): RegistryTable[] {
  const conf = emptyConf();
  try {
    addRegistriesFile(conf, file, readSettingFile(file) ?? '', () => undefined);
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
  }
  return [...conf.tables.values()].filter(({ blocked }) => blocked);
}

export function readRegistriesConf({ onWarning }: RunOptions): RegistriesConf {
  const conf = emptyConf();
  const warn: Warn = (message) => onWarning?.(message);
  const hidden = new Set(everyUsualFile());
  for (const { file, text } of registriesFiles(warn)) {
    withinFile(file, () => addRegistriesFile(conf, file, text, warn));
    hidden.delete(file);
  }
  conf.idleBlocks.push(...[...hidden].flatMap(blocksIn));
  return conf;
}
