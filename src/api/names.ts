// The public functions `escapeName` and `unescapeName`.
import { toBuffer } from '../base/bytes.js';
import { show, unescape } from '../base/escape.js';
import { bytesOf } from '../formats/tree/given-metadata.js';

/** Escapes a name, as results have it and as `list` and `cat` take it. */
export const escapeName = (name: string | Uint8Array): string => show(bytesOf('a name', name));

/** The bytes that an escaped name stands for. */
export const unescapeName = (text: string): Buffer => toBuffer(unescape(bytesOf('a name', text)));
