// Finds the files of containers-registries.conf(5), in the order in which they apply.
import { readdirSync, readlinkSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf, ioError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import {
  homeFolder,
  listSettingFolder,
  MACHINE_FOLDERS,
  machineDropInFolders,
  readSettingFile,
  userFolder,
} from './config-places.js';

export type Warn = (message: string) => void;

export interface SettingFile {
  file: string;
  text: string;
}

/** A file that a variable names must exist. */
function readNamed(file: string): SettingFile {
  const text = readSettingFile(file);
  if (text === undefined) throw ioError('read', showText(file), 'ENOENT');
  return { file, text };
}

/** Gives what `read` gives, which is undefined for an absent path. A broken link may have led to a block. */
function readOrWarn<T>(path: string, read: (path: string) => T | undefined, warn: Warn): T | undefined {
  const found = read(path);
  const target = found === undefined ? orNothing(() => readlinkSync(path)) : undefined;
  if (target !== undefined)
    warn(`ignoring ${showText(path)}, a link to ${showText(target)}, which does not exist`);
  return found;
}

/** The user's folder, unless it cannot even be looked for. That happens when HOME is left over from another user. */
function reachableUserFolder(warn: Warn): string[] {
  const folder = userFolder();
  try {
    statSync(folder);
  } catch (error) {
    if (errnoOf(error) !== 'EACCES') return [folder];
    warn(`${ioError('read', showText(folder), 'EACCES').message}, so any registries.conf there is ignored`);
    return [];
  }
  return [folder];
}

function* usualFiles(warn: Warn): Generator<SettingFile> {
  const own = reachableUserFolder(warn);
  for (const folder of [...own, ...MACHINE_FOLDERS]) {
    const file = join(folder, 'registries.conf');
    const text = readOrWarn(file, readSettingFile, warn);
    if (text === undefined) continue;
    yield { file, text };
    break;
  }
  // A drop-in hides those of the same name in later folders. The names alone give the order.
  const dropIns = new Map<string, string>();
  const ownDropIns = own.map((folder) => join(folder, 'registries.conf.d'));
  for (const folder of [...ownDropIns, ...machineDropInFolders('registries', 'conf.d')])
    for (const name of readOrWarn(folder, listSettingFolder, warn) ?? [])
      if (name.endsWith('.conf') && !dropIns.has(name)) dropIns.set(name, join(folder, name));
  for (const name of [...dropIns.keys()].sort()) {
    const file = dropIns.get(name)!;
    yield { file, text: readOrWarn(file, readSettingFile, warn) ?? '' };
  }
}

/** Every file that would apply if no variable and no other file hid it. Not all of them exist. */
export function everyUsualFile(): string[] {
  const own = [userFolder(), join(homeFolder(), '.config/containers')];
  const folders = [
    ...own.map((folder) => join(folder, 'registries.conf.d')),
    ...machineDropInFolders('registries', 'conf.d'),
  ];
  return [
    ...[...own, ...MACHINE_FOLDERS].map((folder) => join(folder, 'registries.conf')),
    ...folders.flatMap((folder) =>
      (orNothing(() => readdirSync(folder)) ?? []).map((name) => join(folder, name)),
    ),
  ].filter((file) => file.endsWith('.conf'));
}

/** A file or folder that is there and cannot be read is an error, because it may hold a block. */
export function* registriesFiles(warn: Warn): Generator<SettingFile> {
  const { CONTAINERS_REGISTRIES_CONF: only, CONTAINERS_REGISTRIES_CONF_OVERRIDE: last } = process.env;
  if (only) yield readNamed(only);
  else yield* usualFiles(warn);
  if (last) yield readNamed(last);
}
