// Preloaded into a daemon, so that a test can wait for its background work to have had a turn. The file `rounds` gets
// a line "round" whenever a slow interval fires, and a line "pause" whenever a long pause begins.
const { appendFileSync } = require('node:fs');
const timers = require('node:timers/promises');

const SLOW_MS = 1000;
const file = `${process.cwd()}/rounds`;
const [realInterval, realPause] = [setInterval, timers.setTimeout];

globalThis.setInterval = (work, delay, ...args) =>
  realInterval(() => {
    if (delay >= SLOW_MS) appendFileSync(file, 'round\n');
    work(...args);
  }, delay);

timers.setTimeout = (delay, ...args) => {
  if (delay >= SLOW_MS) appendFileSync(file, 'pause\n');
  return realPause(delay, ...args);
};
