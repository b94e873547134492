// Reads a column of an SQLite database that is in memory. https://www.sqlite.org/fileformat2.html
import type * as SqlJs from 'sql.js';
import { asBuffer } from '../../base/bytes.js';
import { showText } from '../../base/escape.js';
import { viewOf } from '../../base/pool.js';
import { loadSqlite } from '../../system/loading/large-packages.js';
import { demand, Unreadable } from './database.js';

const [LOG_HEADER, FRAME_HEADER] = [32, 24];
/** Its last bit gives the byte order of the checksums. */
const LOG_MAGIC = 0x377f0682;
/** These two bytes are 2 if the database has a write-ahead log, and 1 if not. */
const JOURNAL_MODE = [18, 20] as const;

/** The pages of a write-ahead log, as far as its checksums hold, and the database's length after its last commit. */
function committedIn(log: Buffer): { pages: [at: number, data: Buffer][]; length: number } {
  const result: ReturnType<typeof committedIn> = { pages: [], length: 0 };
  if (log.length < LOG_HEADER || (log.readUInt32BE(0) & ~1) !== LOG_MAGIC) return result;
  const [view, isLittle, pageSize] = [viewOf(log), (log[3]! & 1) === 0, log.readUInt32BE(8)];
  let [first, second] = [0, 0];
  const addUp = (start: number, length: number): void => {
    for (let at = start; at < start + length; at += 8) {
      first = (first + view.getUint32(at, isLittle) + second) >>> 0;
      second = (second + view.getUint32(at + 4, isLittle) + first) >>> 0;
    }
  };
  const isSumAt = (at: number): boolean =>
    first === log.readUInt32BE(at) && second === log.readUInt32BE(at + 4);
  addUp(0, 24);
  if (!isSumAt(24) || pageSize % 512 !== 0) return result;
  let committed = 0;
  for (let at = LOG_HEADER; at + FRAME_HEADER + pageSize <= log.length; at += FRAME_HEADER + pageSize) {
    addUp(at, 8);
    addUp(at + FRAME_HEADER, pageSize);
    const [page, pagesInAll] = [log.readUInt32BE(at), log.readUInt32BE(at + 4)];
    // A frame with other salts is left over from an earlier use of the file.
    if (page === 0 || log.compare(log, 16, 24, at + 8, at + 16) !== 0 || !isSumAt(at + 16)) break;
    result.pages.push([(page - 1) * pageSize, log.subarray(at + FRAME_HEADER, at + FRAME_HEADER + pageSize)]);
    if (pagesInAll > 0) [committed, result.length] = [result.pages.length, pagesInAll * pageSize];
  }
  result.pages.length = committed;
  return result;
}

/** A copy of the database with its write-ahead log applied, because sql.js cannot be given a second file. */
export function withLog(database: Buffer, log: Buffer = Buffer.alloc(0)): Buffer {
  const { pages, length } = committedIn(log);
  demand(length <= database.length + log.length, 'its write-ahead log is damaged');
  const whole = Buffer.concat([database], length || database.length);
  for (const [at, data] of pages) if (at < length) data.copy(whole, at);
  demand(whole.toString('latin1', 0, 20).match(/^SQLite format 3\0.{4}/s), 'it is not an SQLite database');
  return whole.fill(1, ...JOURNAL_MODE);
}

/** Converts each row's value of one column. */
export async function mapBlobs<Result>(
  data: Buffer,
  table: string,
  column: string,
  convert: (blob: Buffer) => Result,
): Promise<Result[]> {
  let database: SqlJs.Database | undefined;
  try {
    database = new (await loadSqlite()).Database(data);
    // A view or a generated column would run the file's own SQL, which need never end.
    const isPlain = `SELECT 1 FROM pragma_table_list('${table}') AS t, pragma_table_xinfo('${table}') AS c
      WHERE t.type = 'table' AND c.name = '${column}' AND c.hidden = 0`;
    demand(database.exec(isPlain).length > 0, `it has no table ${table}`);
    const rows = database.prepare(`SELECT ${column} FROM ${table} NOT INDEXED`);
    const results = [];
    // Damaged pages can lead to one row again and again.
    for (let bytes = 0; rows.step();) {
      const [blob] = rows.get();
      demand(
        blob instanceof Uint8Array && (bytes += blob.length) <= data.length,
        `its table ${table} is damaged`,
      );
      results.push(convert(asBuffer(blob)));
    }
    return results;
  } catch (error) {
    throw error instanceof Unreadable
      ? error
      : new Unreadable(`SQLite says: ${showText((error as Error).message)}`);
  } finally {
    database?.close();
  }
}
