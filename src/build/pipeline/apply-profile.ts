// Reshapes and labels a tree that has been read, as its profile and `--file-contexts` ask.
import { existsSync } from 'node:fs';
import { withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { paced } from '../../system/process/pace.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import { PROFILE_STEPS } from '../profile-table.js';
import { relabel } from '../profiles/labels/apply.js';
import { contextsLabeller, type ContextFiles } from '../profiles/labels/libselinux.js';
import type { PolicyFile } from '../profiles/labels/rules.js';
import type { Reading } from '../sources/reading.js';

async function readContextFiles(path: string, run: RunOptions): Promise<ContextFiles> {
  const read = async (suffixes: string[]): Promise<PolicyFile[]> => {
    const files = [];
    for (const file of suffixes.map((suffix) => path + suffix)) {
      if (file !== path && !existsSync(file)) continue;
      const data = await withinFile(file, () => readWholeFile(file, 64 << 20, 'INVALID_CONFIG', run));
      files.push({ name: showText(file), text: data.toString('latin1') });
    }
    return files;
  };
  const rules = await read(['', '.homedirs', '.local']);
  if (!rules.some(({ text }) => /(^|\n)[ \t]*[^#\s]/.test(text)))
    run.onWarning?.(`${showText(path)} has no rule, so every label is removed; its lines must end in LF`);
  return { rules, aliases: await read(['.subs', '.subs_dist']) };
}

export async function applyProfile(
  reading: Reading,
  shaped: SortedTree,
  image: ImageOptions,
): Promise<SortedTree> {
  const { profile, fileContexts } = image;
  const { run } = reading.request;
  const steps = profile && PROFILE_STEPS[profile];
  const tree = (await steps?.beforeLabels?.(reading, shaped, image)) ?? shaped;
  if (fileContexts !== undefined)
    await paced(relabel(tree, contextsLabeller(await readContextFiles(fileContexts, run))), run);
  return steps ? steps.afterLabels(reading, tree, image) : tree;
}
