// Preloaded into a program, to stop it at an exact point. PAUSE_BEFORE and KILL_AFTER are "FUNCTION PATTERN [NTH]":
// the nth call of that function of node:fs whose arguments match. A pause makes the file `paused`, and lasts until
// there is a file `go`.
const fs = require('node:fs');

function intercept(point, around) {
  if (!point) return;
  const [name, pattern, nth = '1'] = point.split(' ');
  const real = fs[name];
  let count = 0;
  fs[name] = (...args) =>
    new RegExp(pattern).test(args.join(' ')) && ++count === Number(nth)
      ? around(() => real(...args))
      : real(...args);
}

intercept(process.env.PAUSE_BEFORE, (call) => {
  fs.writeFileSync('paused', '');
  const cell = new Int32Array(new SharedArrayBuffer(4));
  while (!fs.existsSync('go') && fs.existsSync('paused')) Atomics.wait(cell, 0, 0, 10);
  return call();
});

intercept(process.env.KILL_AFTER, (call) => {
  call();
  process.kill(process.pid, 'SIGKILL');
});
