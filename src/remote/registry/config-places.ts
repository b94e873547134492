// The folders in which the container tools keep a user's settings, and how their files are read.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import * as v from 'valibot';
import { attempt, orNothing, withinFile } from '../../base/errors.js';
import { decodeSavedText } from '../../base/text.js';

const ABSENT = ['ENOENT', 'ENOTDIR'];

export const homeFolder = (): string => orNothing(homedir) ?? '/';

/** The user's own folder of settings. */
export const userFolder = (): string =>
  join(process.env.XDG_CONFIG_HOME || join(homeFolder(), '.config'), 'containers');

/** The administrator's folder, and then the distribution's. */
export const MACHINE_FOLDERS = ['/etc/containers', '/usr/share/containers'];

/** The machine's folders such as `registries.conf.d` or `certs.d`, best first, as containers-config(5) lists them. */
export function machineDropInFolders(name: string, ending: string): string[] {
  // In podman's user namespace a user seems to be root, and this variable says who it is.
  const uid = Number(process.env._CONTAINERS_ROOTLESS_UID || process.getuid?.());
  const forUser = uid > 0 ? [`rootless.${ending}/${uid}`, `rootless.${ending}`] : [`rootful.${ending}`];
  return MACHINE_FOLDERS.flatMap((top) => [...forUser, ending].map((rest) => `${top}/${name}.${rest}`));
}

function withLowerKeys(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key.toLowerCase(), field]));
}

/** An object's schema, with its fields named in lower case. Like the container tools, it takes them in any case. */
export const fields = <T extends v.ObjectEntries>(
  entries: T,
): v.GenericSchema<unknown, v.InferOutput<v.ObjectSchema<T, undefined>>> =>
  v.pipe(v.unknown(), v.transform(withLowerKeys), v.object(entries));

/** Undefined if the file is absent, or with `mayBeOthers`, if it belongs to another user. */
export function readSettingFile(file: string, mayBeOthers = false): string | undefined {
  const data = attempt('read', file, () =>
    orNothing(() => readFileSync(file), mayBeOthers ? [...ABSENT, 'EACCES'] : ABSENT),
  );
  return data && withinFile(file, () => decodeSavedText(data, 'INVALID_CONFIG').toString());
}

/** The names of a folder's files, sorted. Undefined if it is absent. */
export function listSettingFolder(folder: string): string[] | undefined {
  const entries = attempt(
    'read',
    folder,
    () => orNothing(() => statSync(folder), ABSENT) && readdirSync(folder, { withFileTypes: true }),
  );
  return entries
    ?.filter((entry) => !entry.isDirectory())
    .map(({ name }) => name)
    .sort();
}
