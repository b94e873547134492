// Makes bytes, counts and shell words safe to print, and reads escaped paths back.
import { asBytes, toBytes, toText, type Bytes } from './bytes.js';

const SHORT = new Map([
  ['\\', '\\\\'],
  ['\n', '\\n'],
  ['\r', '\\r'],
  ['\t', '\\t'],
]);
const FROM_SHORT = new Map([...SHORT].map(([byte, escape]) => [escape, byte]));

/** One byte as a dump escapes it, such as `\n` or `\x7f`. */
export const escapeByte = (byte: string): string =>
  SHORT.get(byte) ?? `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;

const NOT_PLAIN = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[^ -[\]-~]/g;
const VISIBLE = /^[^\p{Cc}\p{Cf}\p{Z}\\\ufffd]$/u;

/** Bytes for people and for JSON: visible UTF-8 stays, all else gets a dump's escapes, and nothing is lost. */
export function show(bytes: string): string {
  return bytes.replace(NOT_PLAIN, (sequence) => {
    const text = toText(sequence);
    return VISIBLE.test(text) ? text : sequence.replace(/./gs, escapeByte);
  });
}

/** Like `show`, for text instead of bytes. */
export const showText = (text: string): string => show(toBytes(text));

/** A value from the input, short enough for a message. */
export const quote = (bytes: string): string =>
  `"${show(bytes.slice(0, 70))}${bytes.length > 70 ? '...' : ''}"`;

/** Undoes the escapes. `onInvalid` gets an unknown or short one, and throws or gives its replacement. */
export function unescape(text: string, onInvalid: (escape: string) => string = (escape) => escape): Bytes {
  if (!text.includes('\\')) return asBytes(text);
  const undo = (escape: string): string =>
    escape.length === 4
      ? String.fromCharCode(parseInt(escape.slice(2), 16))
      : (FROM_SHORT.get(escape) ?? onInvalid(escape));
  return asBytes(text.replace(/\\(?:x[\da-fA-F]{2}|.?)/gs, undo));
}

/** A path that a user typed or copied from our output: bytes as they are, or text with escapes. */
export const typedPath = (path: string | Uint8Array): Bytes =>
  typeof path === 'string' ? unescape(toBytes(path)) : toBytes(path);

/** A count with commas between its thousands. */
export const grouped = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ',');

export const plural = (count: number, noun: string, many = `${noun}s`): string =>
  `${grouped(count)} ${count === 1 ? noun : many}`;

/** Each byte as a backslash and three octal digits, as printf(1) takes it. */
export const escapeInOctal = (bytes: string): string =>
  bytes.replace(/./gs, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);

/** Undoes such escapes, which the kernel's table of mounts and getfattr also use. */
export const unescapeOctal = (text: string): Bytes =>
  asBytes(text.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))));

const INVISIBLE = '(?:(?! )[\\p{Cc}\\p{Cf}\\p{Z}])';

/** One word for any POSIX shell, in plain text. */
export function shellWord(word: string): string {
  if (/^[\w@%+=:,./-]+$/.test(word)) return word;
  // `$(...)` drops final newlines, so a run takes the next character along. At the very end only `$'...'` will do.
  const parts = word.split(new RegExp(`(${INVISIBLE}+(?:(?<=\\n)[^])?)`, 'u'));
  const quoted = parts.map((part, index) => {
    if (index % 2 === 0) return part && `'${part.replaceAll("'", "'\\''")}'`;
    const octal = escapeInOctal(toBytes(part));
    return part.endsWith('\n') ? `$'${octal}'` : `"$(printf '${octal}')"`;
  });
  return quoted.join('') || "''";
}
