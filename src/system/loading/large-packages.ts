// Loads the packages that are slow to load, and that few runs need.
import type * as Execa from 'execa';
import type * as SqlJs from 'sql.js';
import type * as Undici from 'undici';

/** @internal The published types must not name execa, which is only bundled. */
export const loadExeca = (): Promise<Pick<typeof Execa, 'execa'>> => import('execa');

export const loadUndici = (): Promise<Pick<typeof Undici, 'errors' | 'Pool'>> => import('undici');

/** @internal This build of sql.js has its WebAssembly inside. */
export const loadSqlite = async (): Promise<SqlJs.SqlJsStatic> =>
  (await import('sql.js/dist/sql-wasm-inline.js')).default();
