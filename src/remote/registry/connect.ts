// Opens a session with one repository, and names that repository in errors.
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { NetworkOptions } from '../http/options.js';
import { ServerError, TransferError } from '../http/transfer-error.js';
import { LoginUnavailable } from './credential-helper.js';
import type { Location } from './locations.js';
import { REGISTRY_PREFIX, type ImageName } from './name.js';
import { RegistryServer } from './server.js';
import { Session } from './session.js';

export const nameOfRepository = ({ host, repository }: ImageName): string =>
  `${REGISTRY_PREFIX}${host}/${repository}`;

export const scopeOf = (repository: string, actions: 'pull' | 'pull,push'): string =>
  `repository:${repository}:${actions}`;

/** Nothing is sent yet. The caller closes the server's client. */
export function openSession(
  location: Location,
  actions: 'pull' | 'pull,push',
  options: NetworkOptions,
): Session {
  const { name, blockedBy } = location;
  if (blockedBy !== undefined)
    throw new ComposefsError(
      'INVALID_CONFIG',
      `${nameOfRepository(name)} is blocked in ${showText(blockedBy)}`,
      { file: blockedBy },
    );
  return new Session(new RegistryServer(location, options), [scopeOf(name.repository, actions)]);
}

type Action = 'read' | 'write to';

/** The library's error for a failed transfer with the repository `name`. */
export function reportedAs(failure: TransferError, action: Action, name: string): ComposefsError {
  if (failure instanceof LoginUnavailable) return failure.problem;
  const report = new ComposefsError('IO', `cannot ${action} ${name}: ${failure.message}`, { file: name });
  return new ServerError(report, failure);
}
