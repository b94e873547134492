// The error for compressed data that cannot be decoded.
import { ComposefsError } from '../../base/errors.js';

export class DamagedData extends ComposefsError {}

export const damagedData = (compression: string, reason: string): ComposefsError =>
  new DamagedData('INVALID_ARCHIVE', `the ${compression} data is damaged or truncated (${reason})`);
