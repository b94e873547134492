// The `pkcs11:` URI of an object in a token, and the PIN that it leads to. https://www.rfc-editor.org/rfc/rfc7512
// A token locks after a few wrong PINs, so a PIN that is in doubt is refused here, and never tried.
import { ComposefsError, invalidOption, withinFile } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { decodeSavedText } from '../../base/text.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';

/** These say how to reach the token. We follow them ourselves, since no two programs agree on them. */
const ACCESS = ['pin-value', 'pin-source', 'module-path', 'module-name'];
const MAX_PIN_FILE = 4096;

export const isTokenUri = (text: string): boolean => /^pkcs11:/i.test(text);

/** The name of a file, or a URI without its PIN, for a message. */
export const withoutSecrets = (text: string): string => (isTokenUri(text) ? TokenUri.parse(text).text : text);

export class TokenUri {
  /** By name, with the values as they were typed. */
  private constructor(private readonly attributes: ReadonlyMap<string, string>) {}

  static parse(text: string): TokenUri {
    const [, path = '', query = ''] = /^pkcs11:([^?]*)\??(.*)$/is.exec(text)!;
    const parts = [...path.split(';'), ...query.split(/[&;]/)].filter((part) => part !== '');
    const attributes = parts.map((part): [string, string] => {
      const [, name, value] = /^([\w-]+)=(.*)$/s.exec(part) ?? [];
      // It may be the rest of a PIN, so it is not shown.
      if (!name)
        throw invalidOption(
          'a part of the PKCS #11 URI is not NAME=VALUE; in a value, write ; as %3B and & as %26',
        );
      return [name.toLowerCase(), value!];
    });
    const [repeated] =
      attributes.find(([name], at) => attributes.findIndex(([other]) => other === name) < at) ?? [];
    if (repeated) throw invalidOption(`the PKCS #11 URI has ${repeated} twice`);
    return new TokenUri(new Map(attributes));
  }

  /** The names of the attributes that say which object is meant. */
  get names(): string[] {
    return [...this.attributes.keys()].filter((name) => !ACCESS.includes(name));
  }

  /** The URI with just those attributes, and so with no secret. */
  get text(): string {
    return `pkcs11:${this.names.map((name) => `${name}=${this.attributes.get(name)}`).join(';')}`;
  }

  value(name: string): string | undefined {
    const typed = this.attributes.get(name);
    try {
      return typed && decodeURIComponent(typed);
    } catch {
      throw invalidOption(`in the PKCS #11 URI, ${name} has a % that two hex digits do not follow`);
    }
  }

  /** The URI of the object of that type that belongs with this one. A key and its certificate share an id, not a label. */
  ofType(type: 'private' | 'cert'): TokenUri {
    const attributes = new Map(this.attributes);
    if ((attributes.get('type') ?? attributes.get('object-type') ?? type) !== type && attributes.has('id'))
      attributes.delete('object');
    attributes.delete('object-type');
    return new TokenUri(attributes.set('type', type));
  }

  /** The token's library. `given` wins over the URI. With none, the system's libraries are searched. */
  module(given: string | undefined): string | undefined {
    const module = given ?? this.value('module-path');
    const namesToken = this.attributes.has('token') || this.attributes.has('serial');
    if (module === undefined && this.attributes.has('module-name') && !namesToken)
      throw invalidOption(
        'module-name does not tell which token gets the PIN; add token= to the URI, or give --pkcs11-module',
      );
    return module;
  }

  /** The PIN in the URI, or in the file that it names, or else `given`. */
  async pin(given: string | undefined, run: RunOptions): Promise<string | undefined> {
    const [value, source] = [this.value('pin-value'), this.value('pin-source')];
    if (value !== undefined && source !== undefined)
      throw invalidOption('the PKCS #11 URI has both pin-value and pin-source; leave one out');
    const pin =
      source === undefined
        ? (value ?? given?.replace(/^\ufeff|[\r\n]+$/g, ''))
        : await readPinFile(source, run);
    if (pin && /[\0\r\n]/.test(pin))
      throw invalidOption('the PIN has a line break or a NUL in it, so it was not tried');
    return pin || undefined;
  }
}

function readPinFile(source: string, run: RunOptions): Promise<string> {
  if (source.startsWith('|'))
    throw invalidOption(
      'pin-source takes a file, and no command; put what the command prints in CFS_KEY_PASSPHRASE',
    );
  const file = source.replace(/^file:(\/\/(localhost)?(?=\/))?/i, '');
  return withinFile(file, async () => {
    const data = await readWholeFile(file, MAX_PIN_FILE, 'INVALID_CONFIG', run);
    const lines = decodeSavedText(data, 'INVALID_CONFIG')
      .toString()
      .split(/[\r\n]+/)
      .filter((line) => line.trim() !== '');
    const [pin = ''] = lines;
    if (lines.length === 1 && pin === pin.trim()) return pin;
    throw new ComposefsError(
      'INVALID_CONFIG',
      `it ${lines.length === 1 ? 'has white space around the PIN' : `has ${lines.length} lines`}, so no PIN was tried; it must hold the PIN alone`,
    );
  });
}
