// The secrets that we hold for a registry, and how they are kept out of messages.
import * as v from 'valibot';

/** What a user has logged in with. */
export interface Credentials {
  /** `USER:PASSWORD` in base64. */
  basic?: string;
  /** An OAuth 2 token that is traded for an access token. */
  refreshToken?: string;
  /** Where they were found. */
  origin: string;
}

/** A server may echo only part of a secret, so any run of this many of its characters is hidden. */
const TELLING_RUN = 10;
/** A mount gets new tokens for weeks. Only the newest can still be echoed. */
const MOST_KEPT = 64;

export const basicOf = (user: string, password: string): string =>
  Buffer.from(`${user}:${password}`).toString('base64');

/** Undefined if it is not valid. A parser's own error would quote the text. */
export function parseSecretJson<T>(schema: v.GenericSchema<unknown, T>, json: string): T | undefined {
  try {
    return v.parse(schema, JSON.parse(json));
  } catch {
    return undefined;
  }
}

export class Secrets {
  private readonly known = new Set<string>();

  add(secret: string | undefined): void {
    if (!secret) return;
    const inForm = new URLSearchParams({ '': secret }).toString().slice(1);
    for (const spelling of [secret, inForm, JSON.stringify(secret).slice(1, -1)]) {
      this.known.delete(spelling);
      this.known.add(spelling);
    }
    for (const oldest of this.known) if (this.known.size > MOST_KEPT) this.known.delete(oldest);
  }

  addCredentials({ basic, refreshToken }: Credentials): void {
    const login = Buffer.from(basic ?? '', 'base64').toString();
    for (const secret of [basic, login.slice(login.indexOf(':') + 1), refreshToken]) this.add(secret);
  }

  /** Puts `***` for each secret, and for the query of each URL, which may be a signed permit. */
  removeFrom(text: string): string {
    const isHidden = new Uint8Array(text.length);
    for (const secret of this.known) {
      const length = Math.min(secret.length, TELLING_RUN);
      for (let at = 0; at + length <= text.length; at++)
        if (secret.includes(text.slice(at, at + length))) isHidden.fill(1, at, at + length);
    }
    const kept = text.replace(/[^]/g, (character, at: number) =>
      !isHidden[at] ? character : isHidden[at - 1] ? '' : '***',
    );
    return kept.replace(/(\/[^\s?"/]*\?)[^\s"]*=[^\s"]*/g, '$1***');
  }
}
