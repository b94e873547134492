// A registry's own authorities and our client certificate for it, as containers-certs.d(5) lays them out.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { certificatesIn, type TlsSetting } from '../http/trust.js';
import { listSettingFolder, machineDropInFolders, readSettingFile, userFolder } from './config-places.js';

const refusal = (file: string, fault: string): ComposefsError =>
  new ComposefsError('INVALID_CONFIG', `${showText(file)} ${fault}`, { file });

/** The first pair by name. Each `.cert` needs its `.key`, and the other way round. */
function clientCertificate(folder: string, names: string[]): TlsSetting['client'] {
  for (const name of names.filter((one) => /\.(cert|key)$/.test(one))) {
    const partner = name.endsWith('.key') ? name.replace(/key$/, 'cert') : name.replace(/cert$/, 'key');
    if (!names.includes(partner))
      throw refusal(
        join(folder, name),
        `has no ${showText(partner)} beside it; an authority's file ends in .crt, and a client's in .cert and .key`,
      );
  }
  const file = names.filter((name) => name.endsWith('.cert')).map((name) => join(folder, name))[0];
  if (file === undefined) return undefined;
  const client = {
    cert: readSettingFile(file) ?? '',
    key: readSettingFile(file.replace(/cert$/, 'key')) ?? '',
  };
  try {
    // Node takes an empty text for "none".
    createSecureContext({ cert: client.cert || '?', key: client.key || '?' });
    return client;
  } catch {
    throw refusal(file, 'and its key must belong together, and be in PEM with no passphrase');
  }
}

/** As in the container tools, a folder that is another user's is no error. */
function namesIn(folder: string, onWarning?: (message: string) => void): string[] {
  try {
    return listSettingFolder(folder) ?? [];
  } catch (error) {
    if (!(error instanceof ComposefsError) || error.details.errno !== 'EACCES') throw error;
    onWarning?.(`${error.message}, so its certificates are not used`);
    return [];
  }
}

/** From the first folder that exists for the host. */
export function readCertsFolder(host: string, onWarning?: (message: string) => void): TlsSetting {
  const parents = [
    join(userFolder(), 'certs.d'),
    ...machineDropInFolders('certs', 'd'),
    '/etc/docker/certs.d',
  ];
  const folders = parents.map((parent) => join(parent, host));
  const folder = folders.find((one) => existsSync(one));
  if (folder === undefined) return { folder: showText(folders[0]!) };
  const names = namesIn(folder, onWarning);
  const authorities = names
    .filter((name) => name.endsWith('.crt'))
    .flatMap((name) => {
      const found = certificatesIn(readSettingFile(join(folder, name)) ?? '');
      if (found.length === 0) onWarning?.(`${showText(join(folder, name))} holds no certificate in PEM`);
      return found;
    });
  return { authorities, client: clientCertificate(folder, names), folder: showText(folder) };
}
