// The user's openssl.cnf with our settings for a token, which that file would otherwise overrule. See config(5).
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { orNothing } from '../../base/errors.js';

const MAX_INCLUDE_DEPTH = 8;
const INCLUDE = /^[ \t]*\.include[ \t=]+(\/[^\s$#]+).*$/gm;
const PROVIDER_PIN = /^[ \t]*pkcs11-module-token-pin[ \t]*=.*$/gm;

/** The text of a file, or of those in a directory, with the files that it includes by an absolute path. */
export function readConfig(path: string, depth = 0): string {
  const names = orNothing(() => readdirSync(path))?.filter((name) => /\.(cnf|conf)$/.test(name));
  if (names) return names.map((name) => readConfig(join(path, name), depth)).join('\n');
  const text = orNothing(() => readFileSync(path, 'latin1')) ?? '';
  return depth === MAX_INCLUDE_DEPTH
    ? text
    : text.replace(INCLUDE, (_, included: string) => readConfig(included, depth + 1));
}

export const withoutProviderPin = (config: string): string => config.replace(PROVIDER_PIN, '');

/** Adds commands for the engine. Each takes its value from an environment variable, so that it needs no quoting. */
export function withEngineCommands(config: string, commands: Record<string, string>): string {
  const main = /^\s*openssl_conf\s*=\s*([\w.-]+)/m.exec(config)?.[1] ?? 'cfs';
  return [
    config,
    '[default]',
    'config_diagnostics = 1',
    `openssl_conf = ${main}`,
    `[${main}]`,
    // A second engine of one name cannot be loaded, so a path replaces the user's engines.
    `${'dynamic_path' in commands ? 'engines' : 'engines.cfs'} = cfs_engines`,
    '[cfs_engines]',
    'pkcs11 = cfs_engine',
    '[cfs_engine]',
    ...Object.entries(commands).map(([command, variable]) => `${command} = \${ENV::${variable}}`),
    'init = 0\n',
  ].join('\n');
}
