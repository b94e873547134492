// Reads text files as editors and git leave them: with a byte-order mark, in UTF-16, or with a merge conflict.
import { ComposefsError, type ErrorCode } from './errors.js';

type Decode = (chunk: Buffer, isLast: boolean) => Buffer;

/** Decodes the UTF-16 that follows a byte-order mark. */
function utf16Decoder(order: 'be' | 'le', code: ErrorCode): Decode {
  const decoder = new TextDecoder(`utf-16${order}`, { fatal: true, ignoreBOM: true });
  return (chunk, isLast) => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: !isLast }));
    } catch {
      throw new ComposefsError(code, 'it is marked as UTF-16, but is cut short or damaged');
    }
  };
}

/** Turns text as editors save it into plain bytes: a byte-order mark goes, and UTF-16 becomes UTF-8. */
export class SavedText {
  private decode: Decode | undefined;
  private head = Buffer.alloc(0);

  constructor(private readonly code: ErrorCode) {}

  /** Decodes the next chunk. A few bytes may be held back until more arrive, or until `isLast`. */
  push(chunk: Buffer, isLast = false): Buffer {
    if (this.decode) return this.decode(chunk, isLast);
    const data = Buffer.concat([this.head, chunk]);
    if (data.length < 4 && !isLast) {
      this.head = data;
      return Buffer.alloc(0);
    }
    const start = data.toString('hex', 0, 4);
    if (/^(fffe0000|0000feff)/.test(start)) this.refuse('UTF-32');
    if (/^(?:(?!00)..00){2}|^(?:00(?!00)..){2}/.test(start)) this.refuse('UTF-16 without a byte-order mark');
    const mark = /^(efbbbf|fffe|feff)?/.exec(start)![0];
    this.decode =
      mark.length === 4 ? utf16Decoder(mark === 'feff' ? 'be' : 'le', this.code) : (bytes) => bytes;
    return this.decode(data.subarray(mark.length / 2), isLast);
  }

  private refuse(encoding: string): never {
    throw new ComposefsError(this.code, `it looks like ${encoding}; save it as UTF-8`);
  }
}

export const decodeSavedText = (data: Buffer, code: ErrorCode): Buffer =>
  new SavedText(code).push(data, true);

/** The line of the first marker that git leaves in a file with a merge conflict. */
export function conflictLine(text: string): number | undefined {
  const at = text.search(/^(<{7,}|={7}|>{7,})(?![^\s])/m);
  return at < 0 ? undefined : text.slice(0, at).split('\n').length;
}
