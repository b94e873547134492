// Labels by the tree's own policy, as composefs-rs reads it.
import { isUtf8 } from 'node:buffer';
import { toBytes } from '../../../base/bytes.js';
import { show } from '../../../base/escape.js';
import { choice } from '../../../base/regex/pattern.js';
import { treeError } from '../../../formats/tree/limits.js';
import type { Row } from '../../../formats/tree/row.js';
import type { TreeFiles } from '../files.js';
import type { Labeller } from './apply.js';
import { Matcher, type Cursor } from './matcher.js';
import { linesOf, refuseLine, ruleOf, specOf, TYPE_LETTERS, type PolicyFile } from './rules.js';
import { parseEither } from './syntax.js';

const FIELD = /[^ \t-\r]+/g;
const MAX_FILE = 64 << 20;

async function textsOf(files: TreeFiles, rows: Row[]): Promise<PolicyFile[]> {
  for (const { path, size } of rows)
    if (size > MAX_FILE) throw treeError(path, 'it is larger than the limit of 64 MiB for a policy file');
  return (await files.read(rows)).map((data, index) => {
    if (!isUtf8(data)) throw treeError(rows[index]!.path, 'it is not UTF-8');
    return { name: show(rows[index]!.path), text: data.toString('latin1') };
  });
}

async function policyType(files: TreeFiles): Promise<string | undefined> {
  const config = files.regular('/etc/selinux/config');
  const [{ text = '' } = {}] = await textsOf(files, config ? [config] : []);
  const setting = Buffer.from(text, 'latin1')
    .toString()
    .split('\n')
    .map((line) => /^([^=]*)=(.*)$/s.exec(line))
    .find((found) => found?.[1]!.trim().toUpperCase() === 'SELINUXTYPE');
  return setting ? toBytes(setting[2]!.trim()) : undefined;
}

function labellerOf(ruleFiles: PolicyFile[], aliasFiles: PolicyFile[]): Labeller<Cursor> {
  const specs = linesOf(ruleFiles, FIELD).map((line) => {
    const { fields } = line;
    if (fields.length > (fields[1]?.startsWith('-') ? 3 : 2))
      refuseLine(line, 'it has a field too many; composefs-rs takes no comment after a rule');
    if (fields.length === 2 && fields[1]!.startsWith('-')) refuseLine(line, 'the context is missing');
    return specOf(line);
  });
  // The type's letter is matched as one more byte of the path.
  const matcher = new Matcher(
    specs.map((spec) =>
      ruleOf(spec, (source) => {
        parseEither(source);
        return choice(parseEither(`(${source})${spec.letter ?? '.'}`));
      }),
    ),
  );
  const aliases = new Map(
    linesOf(aliasFiles, FIELD).map((line) =>
      line.fields.length === 2
        ? (line.fields as [string, string])
        : refuseLine(line, 'it needs an alias and a path, and nothing else'),
    ),
  );
  const lengths = new Set([...aliases.keys()].map(({ length }) => length));
  return {
    root: matcher.advance(matcher.start, '/'),
    inside: (directory) => (directory.text.endsWith('/') ? directory : matcher.advance(directory, '/')),
    child(inside, name) {
      const path = lengths.has(inside.text.length + name.length)
        ? aliases.get(inside.text + name)
        : undefined;
      return path === undefined ? matcher.advance(inside, name) : matcher.advance(matcher.start, path);
    },
    label: (place, type) => specs[matcher.last(matcher.advance(place, TYPE_LETTERS.get(type)!))]?.label,
  };
}

/** The labeller for the policy that the tree's /etc/selinux/config names. Undefined if it names none. */
export async function treeLabeller(files: TreeFiles): Promise<Labeller<Cursor> | undefined> {
  const type = await policyType(files);
  if (type === undefined) return undefined;
  const base = `/etc/selinux/${type}/contexts/files/file_contexts`;
  if (!files.regular(base))
    throw treeError(base, 'it is missing, though /etc/selinux/config names that policy');
  const present = (suffixes: string[]): Row[] =>
    suffixes.flatMap((suffix) => files.regular(base + suffix) ?? []);
  const rules = present(['', '.local', '.homedirs']);
  const texts = await textsOf(files, [...rules, ...present(['.subs', '.subs_dist'])]);
  return labellerOf(texts.slice(0, rules.length), texts.slice(rules.length));
}
