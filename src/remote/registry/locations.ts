// Where an image's name leads, by the rules of containers-registries.conf(5): to mirrors, another place, or nowhere.
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { DOCKER_HUB, formatName, isDigest, parseName, REGISTRY_PREFIX, type ImageName } from './name.js';
import { readRegistriesConf, type RegistriesConf, type RegistryTable } from './registries-conf.js';

/** One repository that may be asked. */
export interface Location {
  name: ImageName;
  /** Whether the server may have any certificate, or speak plain HTTP. */
  isInsecure: boolean;
  credentialHelpers: string[];
  /** The registry that a cache of several registries is to stand in for. It is sent as `ns`. */
  namespace?: string;
  /** The file that forbids it, if one does. */
  blockedBy: string | undefined;
}

/** How much of the name the prefix covers, or 0. */
function matchedLength(name: string, prefix: string): number {
  if (!prefix.startsWith('*.'))
    return name.startsWith(prefix) && /^([:/@]|$)/.test(name.slice(prefix.length)) ? prefix.length : 0;
  const host = /^[^:/]*/.exec(name)![0];
  return host.endsWith(prefix.slice(1)) ? host.length : 0;
}

/** The tables with the longest prefix that covers the name, once `spell` has been applied to both. */
function longestMatches(
  name: ImageName,
  { tables }: RegistriesConf,
  spell = (text: string): string => text,
): RegistryTable[] {
  const whole = spell(formatName(name));
  const matches = [...tables.values()].filter(({ prefix }) => matchedLength(whole, spell(prefix)) > 0);
  const longest = Math.max(...matches.map(({ prefix }) => spell(prefix).length));
  return matches.filter(({ prefix }) => spell(prefix).length === longest);
}

/** As in the container tools, a wildcard wins against another prefix of its length. */
function tableFor(name: ImageName, conf: RegistriesConf): RegistryTable | undefined {
  const matches = longestMatches(name, conf);
  return matches.find(({ prefix }) => prefix.startsWith('*.')) ?? matches[0];
}

/** One spelling for all names or prefixes that lead to the same server. A host alone still covers all its ports. */
function plainSpelling(text: string): string {
  const [, written = '', port, path = ''] = /^(\[.*?\]|[^:/]*)(?::(\d+))?(.*)$/s.exec(text)!;
  const lower = (URL.parse(`https://${written}`)?.hostname ?? written).replace(/\.$/, '');
  const host = DOCKER_HUB.includes(lower) ? DOCKER_HUB[0]! : lower;
  return port === undefined && path === '' ? host : `${host}:${Number(port ?? 443)}${path}`;
}

/** The table that blocks the name, if any. A block covers every spelling of its host, but for one with its own table. */
function blockFor(name: ImageName, conf: RegistriesConf): RegistryTable | undefined {
  const table = tableFor(name, conf);
  if (table?.blocked) return table;
  const ofTag = name.tag && blockFor({ ...name, reference: name.tag, tag: undefined }, conf);
  if (ofTag && ofTag.prefix.endsWith(`:${name.tag}`)) return ofTag;
  return longestMatches(name, conf, plainSpelling).find(
    ({ blocked, prefix }) => blocked && (!table || plainSpelling(prefix) !== plainSpelling(table.prefix)),
  );
}

/** Reads the settings, and warns if they let a name through that a hidden or replaced table would block. */
export function registriesConfFor(name: ImageName, run: RunOptions): RegistriesConf {
  const conf = readRegistriesConf(run);
  const whole = plainSpelling(formatName(name));
  const block = conf.idleBlocks.find(({ prefix }) => matchedLength(whole, plainSpelling(prefix)) > 0);
  if (block && !blockFor(name, conf))
    run.onWarning?.(
      `${showText(block.file)} blocks ${showText(block.prefix)}, but other settings take its place, so that does not apply`,
    );
  return conf;
}

/** The name with `location` in place of the table's prefix. */
function relocated(name: ImageName, { prefix, file }: RegistryTable, location: string): ImageName {
  if (location === '' || location === prefix) return name;
  const whole = formatName(name);
  const text = location + whole.slice(matchedLength(whole, prefix));
  try {
    const parsed = parseName(REGISTRY_PREFIX + text);
    // A name with no host would silently lead to Docker Hub.
    if (/^([^/]*[.:][^/]*|localhost)\//.test(text)) return parsed;
  } catch {
    // The error below names the file.
  }
  const fault = `the location for ${showText(prefix)} does not give a valid name with a host`;
  throw new ComposefsError('INVALID_CONFIG', `${showText(file)}: ${fault}`, { file });
}

/** A push goes to the name as it is written. */
export function locationForPush(name: ImageName, conf: RegistriesConf): Location {
  const table = tableFor(name, conf);
  return {
    name,
    isInsecure: table?.insecure ?? false,
    credentialHelpers: conf.credentialHelpers,
    blockedBy: blockFor(name, conf)?.file,
  };
}

/** The mirrors in order, and then the registry itself. The mirrors of a blocked registry may still be used. */
export function locationsForPull(name: ImageName, conf: RegistriesConf): Location[] {
  const [table, own] = [tableFor(name, conf), locationForPush(name, conf)];
  if (!table) return [own];
  const at = (endpoint: Pick<RegistryTable, 'location' | 'insecure' | 'namespace-proxy'>): Location => ({
    ...locationForPush(relocated(name, table, endpoint.location), conf),
    isInsecure: endpoint.insecure,
    namespace: endpoint['namespace-proxy'],
  });
  const byDigest = isDigest(name.reference);
  const mirrors = table.mirror.filter(({ 'pull-from-mirror': use }) =>
    byDigest ? use !== 'tag-only' : use !== 'digest-only' && !table['mirror-by-digest-only'],
  );
  const primary = at(table);
  return [...mirrors.map(at), { ...primary, blockedBy: own.blockedBy ?? primary.blockedBy }];
}
