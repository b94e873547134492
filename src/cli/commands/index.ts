// The table of the commands of cfs.
import type { Command } from '../arguments/command.js';

/** Each command's loader, by name, so that only the one that runs is loaded. */
export const COMMANDS = new Map<string, () => Promise<{ default: Command }>>([
  ['build', () => import('./build.js')],
  ['digest', () => import('./digest.js')],
  ['ls', () => import('./ls.js')],
  ['cat', () => import('./cat.js')],
  ['dump', () => import('./dump.js')],
  ['inspect', () => import('./inspect.js')],
  ['diff', () => import('./diff.js')],
  ['verify', () => import('./verify.js')],
  ['lint', () => import('./lint.js')],
  ['pin', () => import('./pin.js')],
  ['check', () => import('./check.js')],
  ['export', () => import('./export.js')],
  ['sign', () => import('./sign.js')],
  ['seal', () => import('./seal.js')],
  ['push', () => import('./push.js')],
  ['pull', () => import('./pull.js')],
  ['mount', () => import('./mount.js')],
  ['store verify', () => import('./store/verify.js')],
  ['store stats', () => import('./store/stats.js')],
  ['store gc', () => import('./store/gc.js')],
  ['store fetch', () => import('./store/fetch.js')],
  ['store cull', () => import('./store/cull.js')],
  ['completion', () => import('./completion.js')],
]);

export async function allCommands(): Promise<[name: string, command: Command][]> {
  return Promise.all([...COMMANDS].map(async ([name, load]) => [name, (await load()).default]));
}
