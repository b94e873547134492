import test from 'ava';
import { readLine } from '../../../dist/cli/arguments/oclif.js';
import { readPlainLine } from '../../../dist/cli/arguments/cfs-line.js';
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
  'sha512',
  'tar',
  'off',
  'zsh',
];

test('a line that is read without oclif means what oclif says', async (t) => {
  const { below, pick, chance } = seeded(1);
  let [plain, others] = [0, 0];
  for (const [name, command] of await allCommands()) {
    const flags = Object.entries(command.flags);
    const words = () => {
      if (flags.length === 0 || chance(0.5)) return [pick(chance(0.6) ? ['a', 'bash'] : VALUES)];
      const [flag, { type, char }] = pick(flags);
      if (type === 'boolean' && chance(0.9)) return [char ? `-${char}` : `--${flag}`];
      return pick([[`--${flag}=${pick(VALUES)}`], [char ? `-${char}` : `--${flag}`, pick(VALUES)]]);
    };
    for (let round = 0; round < 400; round++) {
      const line = Array.from({ length: below(6) }, words).flat();
      const ours = readPlainLine(command, line);
      if (!ours) others++;
      else {
        plain++;
        const theirs = JSON.parse(JSON.stringify(await readLine(name, command, [...line])));
        // oclif moves a repeated operand up to its twin.
        for (const { argv } of [ours, theirs]) argv.sort();
        t.deepEqual(ours, theirs, `${name} ${JSON.stringify(line)}`);
      }
    }
  }
  t.true(plain > 1000 && others > 1000, `${plain} and ${others}`);
});
