import test from 'ava';
import { explainLine } from '../../../dist/cli/arguments/oclif.js';
import { readCfsLine } from '../../../dist/cli/arguments/cfs-line.js';
import { optionOf } from '../../../dist/cli/arguments/command.js';
import { digest, Tree } from '../../../dist/index.js';
import { allCommands } from '../../../dist/cli/commands/index.js';
import { seeded } from '../../helpers/random.js';

const VALUES = [
  'a',
  'b c',
  '-',
  '--',
  '',
  '7',
  '007',
  '-7',
  '1.5',
  'a=b',
  'a,b',
  '--json',
  '-x',
  '-l',
  'R',
  'sha512',
  'tar',
  'off',
  'zsh',
];

test('a line means what oclif says, and is refused only if oclif refuses it', async (t) => {
  const { below, pick, chance } = seeded(1);
  let [accepted, refused] = [0, 0];
  for (const [name, command] of await allCommands()) {
    const flags = Object.entries(command.flags);
    const words = () => {
      if (flags.length === 0 || chance(0.5)) return [pick(chance(0.6) ? ['a', 'bash'] : VALUES)];
      const [flag, { type, char, aliases = [] }] = pick(flags);
      const spelling = char && chance(0.5) ? `-${char}` : `--${pick([flag, ...aliases])}`;
      if (type === 'boolean' && chance(0.8)) return [spelling];
      return pick([[`${spelling}=${pick(VALUES)}`], [spelling + pick(VALUES)], [spelling, pick(VALUES)]]);
    };
    for (let round = 0; round < 400; round++) {
      const line = Array.from({ length: below(6) }, words).flat();
      const ours = readCfsLine(command, line);
      const theirs = await explainLine(name, command, [...line]).catch(() => undefined);
      if (ours) accepted++;
      else refused++;
      // oclif moves a repeated operand up to its twin.
      for (const parsed of [ours, theirs]) parsed?.argv.sort();
      t.deepEqual(ours, theirs, `${name} ${JSON.stringify(line)}`);
    }
  }
  t.true(accepted > 1000 && refused > 1000, `${accepted} and ${refused}`);
});

test('each flag that is handed on has an option of that name in the library', async (t) => {
  const takes = (option) => digest(new Tree(), { [option]: undefined });
  for (const [name, { flags }] of await allCommands())
    for (const [flag, declared] of Object.entries(flags).filter((entry) => optionOf(...entry)))
      await t.notThrowsAsync(takes(optionOf(flag, declared)), `cfs ${name} --${flag}`);
  await t.throwsAsync(takes('long'), { message: /has no option/ });
});
