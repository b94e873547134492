// What a registry says in errors and warnings, made safe to print: short, escaped, and without our secrets.
// https://github.com/opencontainers/distribution-spec/blob/main/spec.md#error-codes
import * as v from 'valibot';
import { showText } from '../../base/escape.js';
import type { Exchange } from '../http/exchange.js';
import { parseSecretJson, Secrets } from './secrets.js';

const MAX_BODY = 1 << 16;
const MAX_SHOWN = 300;
const MAX_WARNINGS = 10;

const text = v.fallback(v.string(), '');
const Errors = v.object({
  errors: v.array(v.object({ code: text, message: text, detail: v.optional(v.unknown()) })),
});
/** How token servers and gateways put it. */
const Remark = v.object({ error: text, error_description: text, message: text, details: text });

const joined = (parts: string[], separator: string): string =>
  [...new Set(parts.filter(Boolean))].join(separator);

export const isWebPage = (answer: Exchange): boolean =>
  /^text\/html/i.test(answer.header('content-type') ?? '');

/** A detail may be any JSON. Quay has its reason in an object, and a list only repeats the scopes that were asked for. */
function textsIn(detail: unknown): string[] {
  const isObject = typeof detail === 'object' && detail !== null && !Array.isArray(detail);
  const values: unknown[] = isObject ? Object.values(detail) : [detail];
  return values.filter((value) => typeof value === 'string');
}

function wordsIn(body: string): string {
  const listed = parseSecretJson(Errors, body)?.errors;
  if (listed)
    return joined(
      listed.map(({ code, message, detail }) => joined([code, message, ...textsIn(detail)], ': ')),
      '; ',
    );
  const remark = parseSecretJson(Remark, body);
  if (remark) return joined(Object.values(remark), ': ');
  // Of a web page only the title, and of a storage service's XML only the message.
  return /^\s*[<{]/.test(body) ? (/<(?:title|Message)>([^<]*)/.exec(body)?.[1] ?? '') : body;
}

/** Words the errors and warnings about one registry and its token server, with no secret in them. */
export class RegistryMessages {
  readonly secrets = new Secrets();
  private readonly warned = new Set<string>();

  constructor(
    private readonly host: string,
    private readonly onWarning: ((message: string) => void) | undefined,
  ) {}

  /** Reads the body of a refusal. `words` is empty if it says nothing, and `code` is that of its first error. */
  async reasonIn(answer: Exchange): Promise<{ words: string; code: string | undefined }> {
    const body = (await answer.read(MAX_BODY).catch(() => '')).toString();
    return { words: this.safe(wordsIn(body)), code: parseSecretJson(Errors, body)?.errors[0]?.code };
  }

  /** Passes on an answer's Warning headers. */
  reportWarnings(answer: Exchange): void {
    for (const [, quoted = ''] of answer
      .header('warning')
      ?.matchAll(/(?:^|,)\s*299 \S+ "((?:[^"\\]|\\.)*)"/g) ?? [])
      this.warnOnce(`${this.host} says: ${this.safe(quoted.replace(/\\(.)/g, '$1'))}`);
  }

  warnOnce(message: string): void {
    if (this.warned.has(message) || this.warned.size >= MAX_WARNINGS) return;
    this.warned.add(message);
    this.onWarning?.(message);
  }

  /** Makes a server's text fit to print. Secrets are hidden before it is cut, since a cut one might not be recognised. */
  safe(words: string): string {
    const plain = this.secrets
      .removeFrom(words.slice(0, 16 * MAX_SHOWN))
      .replace(/\s+/g, ' ')
      .trim();
    return showText(plain.slice(0, MAX_SHOWN)) + (plain.length > MAX_SHOWN ? '...' : '');
  }
}
