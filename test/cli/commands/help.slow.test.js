// The help of every command, and completion in each shell.
import test from 'ava';
import { allCommands } from '../../../dist/cli/commands/index.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

test('every help has examples', async (t) => {
  const w = workspace(t);
  const names = [
    ...(await allCommands()).map(([name]) => `cfs ${name}`),
    'cfs',
    'cfs store',
    'mkcomposefs',
    'composefs-info',
    'mount.composefs',
  ];
  for (const name of names) t.regex(await w.ok(`${name} --help`), /^examples:?\n +\S/im, name);
});

test('bash completes commands, flags and their values', async (t) => {
  const w = workspace(t);
  const complete = (...words) =>
    w.sh(
      `set +eu; source <(cfs completion bash); COMP_WORDS=(cfs ${words.map((word) => `'${word}'`).join(' ')}); COMP_CWORD=${words.length}; _cfs; echo "\${COMPREPLY[*]}"`,
    );
  t.deepEqual(
    [
      await complete('di'),
      await complete('store', 'g'),
      await complete('store', 'gc', '--m'),
      await complete('export', '--format', ''),
    ],
    ['digest diff', 'gc', '--min-age', 'tar directory erofs cramfs oci'],
  );
});

needs('fish')('fish completes a flag', async (t) => {
  const w = workspace(t);
  w.env.HOME = w.dir;
  t.regex(
    await w.ok(['fish', '-c', 'cfs completion fish | source; complete -C "cfs store verify --re"']),
    /^--remove-corrupt\t[^\n]*$/,
  );
});

needs('zsh')('zsh loads its completion script', async (t) => {
  const w = workspace(t);
  w.env.HOME = w.dir;
  t.regex(
    await w.ok([
      'zsh',
      '-fc',
      'autoload -Uz compinit; compinit -u; source <(cfs completion zsh); echo $_comps[cfs]',
    ]),
    /_cfs/,
  );
});

test('completion offers the values of flags', async (t) => {
  const offers = (...words) =>
    workspace(t).sh(
      `set +eu; eval "$(cfs completion bash)"; COMP_WORDS=(cfs ${words.join(' ')}); COMP_CWORD=${words.length}; _cfs; echo "\${COMPREPLY[@]}"`,
    );
  t.is(await offers('digest', '--profile', 'b'), 'bootc');
  t.is(await offers('diff', '--ignore', '=', 'm'), 'mode mtime');
  t.is(await offers('pin', '--platform=linux/arm6'), '--platform=linux/arm64');
  t.is(await offers('mount', '-o', 'nos'), 'nosuid');
});
