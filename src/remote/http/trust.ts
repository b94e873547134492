// Which certificate authorities we trust: Node's, the machine's, and those given for one server.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext, rootCertificates, type ConnectionOptions } from 'node:tls';
import { orNothing } from '../../base/errors.js';

/** What is set up for one server, beyond the machine's own trust. */
export interface TlsSetting {
  /** In PEM. */
  authorities?: string[];
  /** The certificate that we show, with its key, in PEM. */
  client?: { cert: string; key: string };
  /** Take any certificate. */
  isInsecure?: boolean;
  /** Where a user would put such files, for messages. */
  folder?: string;
}

/** Where Debian, Fedora, openSUSE and Alpine keep their bundles. The first that exists counts. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const FOLDERS = '/etc/ssl/certs:/etc/pki/tls/certs';

export const isUnknownAuthority = (code: string): boolean =>
  /SELF_SIGNED_CERT|^UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF_SIGNATURE)|^CERT_(UNTRUSTED|SIGNATURE_FAILURE)/.test(
    code,
  );

export const certificatesIn = (pem: string): string[] =>
  pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];

const textOf = (file: string | undefined): string =>
  (file && orNothing(() => readFileSync(file, 'latin1'))) ?? '';

/** As in OpenSSL, SSL_CERT_FILE replaces the machine's bundle, and SSL_CERT_DIR its folders. */
function machineAuthorities(): string[] {
  const { SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS } = process.env;
  const bundle = SSL_CERT_FILE || BUNDLES.find((file) => textOf(file) !== '');
  const singles = (SSL_CERT_DIR || FOLDERS)
    .split(':')
    .flatMap((folder) =>
      (orNothing(() => readdirSync(folder, { withFileTypes: true })) ?? [])
        .filter((entry) => entry.isFile() || entry.isSymbolicLink())
        .map(({ name }) => join(folder, name)),
    );
  return [bundle, NODE_EXTRA_CA_CERTS, ...singles].flatMap((file) => certificatesIn(textOf(file)));
}

/** Makes TLS connections. The machine's authorities take long to load, so Node's own are tried first. */
export class Trust {
  private narrow: ConnectionOptions | undefined;
  private wide: ConnectionOptions | undefined;

  constructor(private readonly setting: TlsSetting) {}

  async connect<T>(open: (options: ConnectionOptions) => Promise<T>): Promise<T> {
    const { authorities = [], client, isInsecure } = this.setting;
    if (!this.wide && (authorities.length === 0 || isInsecure)) {
      this.narrow ??= {
        secureContext: createSecureContext(client),
        ...(isInsecure && { rejectUnauthorized: false }),
      };
      try {
        return await open(this.narrow);
      } catch (error) {
        if (!isUnknownAuthority((error as NodeJS.ErrnoException).code ?? '')) throw error;
      }
    }
    return open((this.wide ??= this.withEveryAuthority()));
  }

  private withEveryAuthority(): ConnectionOptions {
    const { authorities = [], client } = this.setting;
    const all = [...authorities, ...machineAuthorities(), ...rootCertificates];
    const distinct = new Map(all.map((pem) => [pem.replace(/\s/g, ''), pem]));
    // As for skopeo, a certificate that is given is trusted even if it is no root.
    const ca = [...distinct.values()];
    return { secureContext: createSecureContext({ ...client, ca, allowPartialTrustChain: true }) };
  }
}
