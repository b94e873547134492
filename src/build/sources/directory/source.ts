// A directory as a source.
import { lstatSync, statSync } from 'node:fs';
import { invalidOption, orNothing } from '../../../base/errors.js';
import { shellWord, showText } from '../../../base/escape.js';
import { profileOf } from '../../../formats/options/profiles.js';
import { pathInside } from '../../../system/files/filesystem.js';
import { paced } from '../../../system/process/pace.js';
import { contentOfFiles, warnIfSavedImage } from '../plain-files.js';
import type { ReadRequest, Source, SourceContent, SourceTraits } from '../source.js';

const DIRECTORY: SourceTraits = {
  kind: 'directory',
  noun: 'a directory',
  hasData: true,
  dropsHardlinks: true,
  isOnDisk: true,
};

export const isDirectoryPath = (path: string): boolean =>
  path !== '-' && orNothing(() => statSync(path).isDirectory()) === true;

async function read(path: string, request: ReadRequest): Promise<SourceContent> {
  const profile = profileOf(request.image);
  if (profile.isLikeComposefsRs && !profile.isForBootc && lstatSync(path).isSymbolicLink())
    throw invalidOption(
      `${showText(path)} is a symlink, which composefs-rs refuses; write ${shellWord(`${path}/`)} for the directory`,
    );
  // Readers load on demand, because start-up is most of a small job.
  const tree = await (await import('./reader.js')).readDirectory(path, request);
  warnIfSavedImage(tree, true, request);
  return contentOfFiles(DIRECTORY, tree, request);
}

export const directorySource = (path: string): Source => ({
  name: path,
  text: path,
  path,
  dataFolder: path,
  read: (request) => read(path, request),
  pathInTree: (file) => pathInside(path, file),
  fragileInputs: async (tree, options, run) =>
    paced((await import('./fragile.js')).fragileInputs(path, tree, options), run),
});
