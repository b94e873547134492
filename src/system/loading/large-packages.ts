// Loads the packages that are slow to load, and that few runs need.
import type * as Execa from 'execa';
import type * as Undici from 'undici';

/** @internal The published types must not name execa, which is only bundled. */
export const loadExeca = (): Promise<Pick<typeof Execa, 'execa'>> => import('execa');

export const loadUndici = (): Promise<Pick<typeof Undici, 'errors' | 'Pool'>> => import('undici');
