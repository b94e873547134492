// What programs may rely on. An entry may be added to fixtures/contract.json, and never taken away.
import { readFileSync } from 'node:fs';
import test from 'ava';
import ts from 'typescript';
import { allCommands } from '../../dist/cli/commands/index.js';
import { gzipAt, NOW, systemAt, writeTree } from '../helpers/builds.js';
import { tarOf } from '../helpers/layers.js';
import { writeFiles } from '../helpers/data.js';
import { blob, writeIndex } from '../helpers/oci.js';
import { KEYS, unpack } from '../helpers/ostree.js';
import { FILES, tarOfFiles } from '../helpers/sealing.js';
import { PROJECT, workspace } from '../helpers/workspace.js';

const CONTRACT = JSON.parse(readFileSync(`${PROJECT}/fixtures/contract.json`));
const sorted = (words) => [...new Set(words)].sort().join(' ');

test('the exports, types included', (t) => {
  const file = `${PROJECT}/dist/index.d.ts`;
  const program = ts.createProgram([file], { noResolve: true, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  t.is(
    sorted(
      checker
        .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
        .map(({ name }) => name),
    ),
    CONTRACT.exports,
  );
});

test('the commands and their flags', async (t) => {
  const spellings = ([name, { char, aliases = [] }]) => [
    ...[name, ...aliases].map((word) => `--${word}`),
    ...(char ? [`-${char}`] : []),
  ];
  const flags = Object.fromEntries(
    (await allCommands()).map(([name, command]) => [
      `cfs ${name}`,
      sorted(Object.entries(command.flags).flatMap(spellings)),
    ]),
  );
  for (const name of ['mkcomposefs', 'composefs-info', 'mount.composefs']) {
    flags[name] = sorted(
      (await workspace(t).ok([name, '--help']))
        .split('\nOptions:')[1]
        .split('Examples:')[0]
        .match(/(?<=^ +|, )--?[\w-]+/gm),
    );
  }
  t.deepEqual(flags, CONTRACT.flags);
});

const fieldsOf = (value, prefix = '') =>
  Array.isArray(value)
    ? value.flatMap((item) => fieldsOf(item, prefix))
    : value && typeof value === 'object'
      ? Object.entries(value).flatMap(([key, item]) => [prefix + key, ...fieldsOf(item, `${prefix}${key}.`)])
      : [];

test('the JSON fields and exit statuses', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 2);
  await w.sh(
    'cfs build tree image --store store; cfs pin tree --use-epoch; echo more >> tree/d0/f0; mkdir empty',
  );
  const layers = [
    blob(w, 'layer.v1.tar', Buffer.from(await w.ok('tar -C tree -c .', { encoding: 'buffer' }))),
  ];
  writeIndex(w, { app: blob(w, 'manifest.v1+json', { config: blob(w, 'config.v1+json', {}), layers }) });
  w.write('text/note', 'one\n');
  for (const [side, time] of [
    ['old', NOW - 9],
    ['rebuilt', NOW],
  ]) {
    const packed = gzipAt(
      0,
      tarOf([
        { name: 'text', data: `${side}\n` },
        { name: 'in.gz', data: gzipAt(time) },
      ]),
    );
    writeTree(w, side, { ...systemAt(time), packed }, time);
  }
  await w.sh('touch -d @1 old; cfs pin old --use-epoch --pin old.json');
  await unpack(w, 'archive');
  await w.sh(`cp '${PROJECT}'/fixtures/formats/pin-6* .; mkdir -p system/{bin,var/lib/dpkg/info}; cd system
    touch bin/tool stray; chmod 4755 bin/tool; echo /bin/tool >var/lib/dpkg/info/tool.list
    printf 'Package: %s\\nVersion: 1:2.0-1\\nArchitecture: arm64\\n\\n' tool new >var/lib/dpkg/status`);
  w.write('bootable.tar', tarOfFiles(FILES));
  w.write('keys', KEYS.one);
  w.write('entry', `options composefs=${'0'.repeat(64)}\n`);
  const found = {};
  for (const command of Object.keys(CONTRACT.json)) {
    const { stdout, exitCode } = await w.run(`${command} --json`);
    found[command] = `${exitCode}: ${sorted(fieldsOf(JSON.parse(stdout)))}`;
  }
  t.deepEqual(found, CONTRACT.json);
});
