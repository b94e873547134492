// Finds a registry's login where podman, skopeo, docker and ostree keep it. No message here holds any of a file's text.
import { join } from 'node:path';
import * as v from 'valibot';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { fields, homeFolder, readSettingFile, userFolder } from './config-places.js';
import { askHelper, HelperError } from './credential-helper.js';
import { DOCKER_HUB, type ImageName } from './name.js';
import { AUTH_FILES } from './registries-conf.js';
import { basicOf, parseSecretJson, type Credentials } from './secrets.js';

const text = v.nullish(v.string(), '');
const Logins = v.record(
  v.string(),
  v.nullish(fields({ auth: text, username: text, password: text, identitytoken: text }), {}),
);
const AuthFile = fields({
  auths: v.nullish(Logins, {}),
  credhelpers: v.nullish(v.record(v.string(), v.string()), {}),
  credsstore: text,
});
/** Docker's first format has only the logins. */
const OldAuthFile = v.pipe(
  Logins,
  v.transform((auths) => ({ auths, credhelpers: {}, credsstore: '' })),
);
type AuthFile = v.InferOutput<typeof AuthFile>;

export interface FoundLogin {
  credentials: Credentials | undefined;
  /** The first helper that could not be asked. */
  problem: HelperError | undefined;
}

/** In the order of containers-auth.json(5), and then those of ostree and bootc. The machine's own may be root's alone. */
function authFiles(): { file: string; isMachines?: boolean }[] {
  const { REGISTRY_AUTH_FILE, XDG_RUNTIME_DIR, DOCKER_CONFIG } = process.env;
  if (REGISTRY_AUTH_FILE) return [{ file: REGISTRY_AUTH_FILE }];
  const home = homeFolder();
  return [
    XDG_RUNTIME_DIR
      ? { file: join(XDG_RUNTIME_DIR, 'containers/auth.json') }
      : { file: `/run/containers/${process.getuid?.()}/auth.json`, isMachines: true },
    { file: join(userFolder(), 'auth.json') },
    { file: join(DOCKER_CONFIG || join(home, '.docker'), 'config.json') },
    { file: join(home, '.dockercfg') },
    ...['/run', '/etc', '/usr/lib'].map((top) => ({ file: `${top}/ostree/auth.json`, isMachines: true })),
  ];
}

function readAuthFile(file: string, isMachines?: boolean): AuthFile | undefined {
  const json = readSettingFile(file, isMachines)?.trim();
  if (!json) return undefined;
  const config = parseSecretJson<AuthFile>(file.endsWith('/.dockercfg') ? OldAuthFile : AuthFile, json);
  if (config) return config;
  const cause =
    parseSecretJson(v.unknown(), json) === undefined
      ? 'it is not JSON, which has no comments or trailing commas'
      : 'a field has the wrong type';
  throw new ComposefsError('INVALID_CONFIG', `${showText(file)} is not a valid file of logins: ${cause}`, {
    file,
  });
}

/** One spelling for a key: docker files some logins under a URL, and Docker Hub has several names. */
function plainKey(key: string): string {
  const [host = '', ...path] = key.replace(/^https?:\/\/([^/]*).*$/s, '$1').split('/');
  const lower = host.toLowerCase();
  return [DOCKER_HUB.includes(lower) ? DOCKER_HUB[0] : lower, ...path.filter(Boolean)].join('/');
}

/** The values that are filed for `wanted`: under that very key first, and under a URL last. */
function filedUnder<T>(entries: Record<string, T>, wanted: string): T[] {
  const rank = (key: string): number => (key === wanted ? 0 : key.includes('://') ? 2 : 1);
  return Object.keys(entries)
    .filter((key) => plainKey(key) === plainKey(wanted))
    .sort((a, b) => rank(a) - rank(b))
    .map((key) => entries[key]!);
}

/** The login for the longest part of the name that has one. */
function loginIn(
  { auths }: AuthFile,
  { host, repository }: ImageName,
  file: string,
): Credentials | undefined {
  const names = [host, ...repository.split('/')];
  for (let count = names.length; count > 0; count--)
    for (const { auth, username, password, identitytoken } of filedUnder(
      auths,
      names.slice(0, count).join('/'),
    )) {
      // An `auth` that is not USER:PASSWORD is no login, and must not hide one that is filed elsewhere.
      const decoded = Buffer.from(auth, 'base64');
      const basic = decoded.includes(':')
        ? decoded.toString('base64')
        : password && basicOf(username, password);
      if (basic || identitytoken)
        return {
          basic: basic || undefined,
          refreshToken: identitytoken || undefined,
          origin: showText(file),
        };
    }
  return undefined;
}

/** The logins that there are for a name, and the helpers that may have one, best first. */
function* candidates(name: ImageName, helpers: string[]): Generator<Credentials | string> {
  for (const helper of helpers) {
    if (helper !== AUTH_FILES) yield helper;
    for (const { file, isMachines } of helper === AUTH_FILES ? authFiles() : []) {
      const config = readAuthFile(file, isMachines);
      const found =
        config &&
        (filedUnder(config.credhelpers, name.host)[0] || loginIn(config, name, file) || config.credsstore);
      if (found) yield found;
    }
  }
}

/** `helpers` are the `credential-helpers` of registries.conf. */
export async function findCredentials(
  name: ImageName,
  options: RunOptions,
  helpers = [AUTH_FILES],
): Promise<FoundLogin> {
  let problem: HelperError | undefined;
  for (const candidate of candidates(name, helpers)) {
    try {
      const credentials =
        typeof candidate === 'string' ? await askHelper(candidate, name.host, options) : candidate;
      if (credentials) return { credentials, problem };
    } catch (error) {
      if (!(error instanceof HelperError)) throw error;
      problem ??= error;
    }
  }
  return { credentials: undefined, problem };
}
