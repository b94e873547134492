// The export format `directory`: the tree as real files.
import type { Format } from '../format.js';
import { exportDirectory } from './write.js';

export const DIRECTORY_FORMAT: Format = {
  extension: '/',
  output: 'directory',
  takes: [],
  hashes: 'all',
  // `chooseFormat` has refused a stream.
  writerFor: () => (contents, out, run) => exportDirectory(contents, out as string, run),
};
