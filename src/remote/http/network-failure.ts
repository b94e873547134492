// Puts the errors of sockets and TLS into words that say what to do.
import { showText } from '../../base/escape.js';
import { TransferError } from './transfer-error.js';
import { isUnknownAuthority } from './trust.js';

const MAX_SHOWN = 4;

export const timedOut = (): TransferError =>
  new TransferError('timed out', { isTransient: true, connection: 'silent' });

export const connectionCut = (): TransferError =>
  new TransferError('the connection was cut', { isTransient: true, connection: 'cut' });

function tlsAdvice(code: string, folder: string | undefined): string {
  if (isUnknownAuthority(code))
    return `; to trust its authority, ${folder ? `save that certificate as ${folder}/ca.crt, or name it` : 'name that certificate'} in SSL_CERT_FILE`;
  if (/^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/.test(code))
    return "; check this machine's clock, or have the certificate renewed";
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return '; use a host name that its certificate has';
  if (/ALERT_.*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)/.test(code))
    return `; it may want a client certificate that it trusts${folder ? `, which goes in ${folder} as client.cert and client.key` : ''}`;
  return '';
}

/** One failure for a host whose addresses have all failed. It may pass if any of theirs may. */
function ofAllAddresses(failures: TransferError[]): TransferError {
  const { facts } = failures.find(({ isTransient }) => isTransient) ?? failures[0]!;
  const messages = [...new Set(failures.map(({ message }) => message))];
  const rest = messages.length > MAX_SHOWN ? `, and ${messages.length - MAX_SHOWN} more` : '';
  return new TransferError(messages.slice(0, MAX_SHOWN).join(', ') + rest, facts);
}

/** `certificateFolder` is where this server's own certificates would be read from, if there is such a place. */
export function networkFailure(
  error: NodeJS.ErrnoException & { reason?: string },
  url: URL,
  certificateFolder?: string,
): TransferError {
  if (error instanceof TransferError) return error;
  if (error instanceof AggregateError)
    return ofAllAddresses(
      (error.errors as Error[]).map((one) => networkFailure(one, url, certificateFolder)),
    );
  const code = error.code ?? '';
  if (code.endsWith('TIMEOUT')) return timedOut();
  if (/^(UND_ERR_SOCKET|UND_ERR_RES_CONTENT_LENGTH_MISMATCH|ECONNRESET|EPIPE)$/.test(code))
    return connectionCut();
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|^EPROTO$/.test(code))
    return new TransferError(`${url.host} does not speak TLS`, { connection: 'not-tls' });
  // OpenSSL's own message is a line of its source code. Its reason is for people.
  const text = showText(
    ((code.startsWith('ERR_SSL') && error.reason) || error.message || code).slice(0, 300),
  );
  if (/CERT|TLS|SSL|SIGNATURE/.test(code))
    return new TransferError(`TLS with ${url.host} failed: ${text}${tlsAdvice(code, certificateFolder)}`, {
      connection: 'bad-tls',
    });
  return new TransferError(text, { isTransient: true, connection: 'unreachable' });
}
