// Reads the file of `--exclude-from`. Its lines become exclusions, so that a pin needs no other file.
import { asBytes, components } from '../../base/bytes.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { quote, show, showText, unescape } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { conflictLine, decodeSavedText } from '../../base/text.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { Warn } from '../../formats/tree/cautions.js';
import { globAsRegex } from '../../formats/tree/exclusion.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';

const MAX_SIZE = 16 << 20;

type Exclusions = { excludePaths: string[]; excludeRegexes: string[] };

/** Throws an error that names the line. */
export function parseExclusions(data: Buffer, warn?: Warn): Exclusions {
  const text = decodeSavedText(data, 'INVALID_CONFIG').toString('latin1');
  const refusal = (line: number, fault: string): ComposefsError =>
    new ComposefsError('INVALID_CONFIG', `line ${line}: ${fault}`, { line });
  const conflict = conflictLine(text);
  if (conflict !== undefined) throw refusal(conflict, 'it has a merge conflict');
  let bare: string | undefined;
  const found: Exclusions = { excludePaths: [], excludeRegexes: [] };
  text.split(/\r\n?|\n/).forEach((typed, index) => {
    const line = typed.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '');
    if (line === '' || line.startsWith('#')) return;
    const names = components(unescape(line));
    if (/^(!|[+-] )/.test(line))
      throw refusal(index + 1, `${quote(line)} is a rule of git or rsync; write just the paths to leave out`);
    if (names.length === 0 || names.includes(asBytes('..')) || names.some((name) => name.includes('\0')))
      throw refusal(index + 1, `${quote(line)} must name something below the root, without ".." or a NUL`);
    if (!/[*]|\/./.test(line) && !line.startsWith('/')) bare ??= `line ${index + 1}: ${quote(line)}`;
    if (line.includes('*')) found.excludeRegexes.push(globAsRegex(line));
    else found.excludePaths.push(show(`/${names.join('/')}`));
  });
  if (bare)
    warn?.(`${bare} names a path in the root alone; write /NAME for that, or **/NAME for every directory`);
  if (found.excludePaths.length + found.excludeRegexes.length === 0) warn?.('it lists no path');
  return found;
}

/** The exclusions of the command line, and after them those of the files. */
export async function withExclusionsFrom(
  files: string[],
  options: ImageOptions & RunOptions,
): Promise<Exclusions> {
  let { excludePaths = [], excludeRegexes = [] } = options as Partial<Exclusions>;
  for (const file of files) {
    const found = await withinFile(file, async () =>
      parseExclusions(await readWholeFile(file, MAX_SIZE, 'INVALID_CONFIG', options), (message) =>
        options.onWarning?.(`${showText(file)}: ${message}`),
      ),
    );
    excludePaths = excludePaths.concat(found.excludePaths);
    excludeRegexes = excludeRegexes.concat(found.excludeRegexes);
  }
  return { excludePaths, excludeRegexes };
}
