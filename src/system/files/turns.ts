// Lets processes take turns in a directory. It needs neither the addon nor a filesystem with locks.
import { closeSync, openSync, readdirSync } from 'node:fs';
import { basename } from 'node:path';
import { orNothing } from '../../base/errors.js';
import { Patience } from '../../base/patience.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import type { Folder } from './folder.js';
import { isScratchName, Scratch, scratchState } from './scratch.js';

const PATIENCE_MS = 10_000;
const LONGEST_PAUSE_MS = 40;

/**
 * Runs `work` while no other process has a turn. Each process makes a marker file and then looks for those of others,
 * so of two that meet, at least one sees the other and steps back. A marker whose maker may be dead is ignored after a
 * while, and so is that of a living process unless `outwaitsLiving` is set.
 */
export async function inTurn<T>(
  folder: Folder,
  { outwaitsLiving, ...run }: RunOptions & { outwaitsLiving: boolean },
  work: () => Promise<T>,
): Promise<T> {
  const waits = new Map<string, Patience>();
  const isInTheWay = (name: string): boolean => {
    const state = scratchState(folder, name);
    if (!waits.has(name)) waits.set(name, new Patience(PATIENCE_MS));
    return state !== 'dead' && ((state === 'running' && outwaitsLiving) || waits.get(name)!.lasts());
  };
  for (;;) {
    const marker = new Scratch(folder.path, { kind: 'turn' });
    try {
      // A full disk may have no room for the marker, and the work may still succeed.
      orNothing(() => closeSync(openSync(marker.path, 'wx')));
      const others = (orNothing(() => readdirSync(folder.at(''), 'latin1')) ?? []).filter(
        (name) => name.startsWith('.cfs-turn-') && isScratchName(name) && name !== basename(marker.path),
      );
      if (others.filter(isInTheWay).length === 0) return await work();
    } finally {
      marker.remove();
    }
    await new Promise((resolve) => setTimeout(resolve, Math.random() * LONGEST_PAUSE_MS));
    checkAborted(run);
  }
}
