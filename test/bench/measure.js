// Times whole processes.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const env = { ...process.env };
// It triples Node's start-up, and the other changes digests.
delete env.NODE_EXTRA_CA_CERTS;
delete env.SOURCE_DATE_EPOCH;

/** Runs one program, or a shell command. Gives the seconds and what it printed. */
export function run(command, { cwd, keep = true } = {}) {
  const [program, ...args] = Array.isArray(command) ? command : ['sh', '-ec', command];
  const start = process.hrtime.bigint();
  const stdio = ['ignore', keep ? 'pipe' : 'ignore', 'pipe'];
  const { status, stdout, stderr, error } = spawnSync(program, args, {
    cwd,
    env,
    stdio,
    encoding: 'utf8',
    maxBuffer: 1 << 28,
  });
  const seconds = Number(process.hrtime.bigint() - start) / 1e9;
  if (status !== 0) throw new Error(`${[command].flat().join(' ')} failed: ${error?.message ?? stderr}`);
  return { seconds, stdout };
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** In MiB, from GNU time. */
export function peakMemory(command, cwd) {
  if (!existsSync('/usr/bin/time')) return undefined;
  run(
    [
      '/usr/bin/time',
      '-o',
      'peak',
      '-f',
      '%M',
      ...(Array.isArray(command) ? command : ['sh', '-ec', command]),
    ],
    { cwd, keep: false },
  );
  return Math.round(Number(readFileSync(`${cwd}/peak`, 'utf8')) / 1024);
}

/** Runs the commands in turn, again and again, so that a drift in the machine's speed falls on all alike. */
export function alternate(commands, { cwd, rounds, before }) {
  const times = commands.map(() => []);
  for (let round = 0; round < rounds; round++) {
    const order = [...commands.keys()];
    for (const index of round % 2 ? order.reverse() : order) {
      before?.();
      times[index].push(run(commands[index], { cwd, keep: false }).seconds);
    }
  }
  return times;
}
