// The table of the formats that we look inside. The first that recognises a file is taken.
import { AR } from './archives/ar.js';
import { COMPRESSED } from './archives/compressed.js';
import { CPIO } from './archives/cpio.js';
import { GZIP } from './archives/gzip.js';
import { TAR } from './archives/tar.js';
import { ZIP } from './archives/zip.js';
import { HEAD, isOfFormat, type FileFormat, type FileStart, type OpenFile } from './format.js';
import { ELF } from './programs/elf.js';
import { PE } from './programs/pe.js';
import { PYC } from './programs/pyc.js';
import { ACCOUNTS, SHADOW } from './state/accounts.js';
import { FONTCONFIG } from './state/fontconfig.js';
import { LEFTOVERS } from './state/leftovers.js';
import { SQLITE } from './state/sqlite.js';
import { TEXT } from './text.js';

export const FILE_FORMATS: readonly FileFormat[] = [
  ...LEFTOVERS,
  SHADOW,
  ACCOUNTS,
  GZIP,
  ZIP,
  AR,
  CPIO,
  PYC,
  FONTCONFIG,
  ELF,
  TAR,
  PE,
  SQLITE,
  ...COMPRESSED,
  TEXT,
];

/** What a file of no known format is taken for. */
export const UNKNOWN: FileFormat = { name: 'unknown', noun: 'file' };

export const startOf = ({ path, data }: Pick<OpenFile, 'path' | 'data'>): FileStart => ({
  path,
  size: data.length,
  head: data.subarray(0, HEAD),
});

/** The format that all these files have. */
export const formatOf = (...files: FileStart[]): FileFormat =>
  FILE_FORMATS.find((format) => files.every((file) => isOfFormat(format, file))) ?? UNKNOWN;

export const formatsWithRules = (names: readonly string[]): FileFormat[] =>
  FILE_FORMATS.filter(({ rule }) => rule && names.includes(rule.name));
