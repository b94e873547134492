// A reader that waits for a fetch and gets a signal: it waits on if it survives that, and is let go if not.
import { SERVE, withFuse } from '../../helpers/serving.js';
import { heldBack, SIGNALLING, SURVIVOR } from './held-back.js';

const PLACES = {
  'beside the daemon': '',
  "outside the daemon's PID namespace": 'unshare --pid --fork --kill-child',
};

for (const kind of ['', '--fuse'])
  for (const [place, wrapper] of Object.entries(PLACES)) {
    const name = `${kind || 'over the kernel'}, ${place}`;
    const start = ({ url }) =>
      `${SERVE} wrapper='${wrapper}'; up ${kind} --store store --from ${url} --timeout 600`;

    withFuse('python3')(`${name}: a reader that handles its signal gets its file`, async (t) => {
      const { w, mirror } = await heldBack(t);
      const output = await w.unshared(`${SURVIVOR} ${start(mirror)}
      survivor SIGHUP mnt/d0/f0; survivor SIGINT mnt/d1/f1; survivor SIGTERM mnt/d2/f2; down`);
      t.is(output, 'True\nTrue\nTrue');
    });

    withFuse()(`${name}: a reader that a signal ends is let go`, async (t) => {
      const { w, mirror } = await heldBack(t);
      const output = await w.unshared(`${start(mirror)}
      for pair in KILL:d0/f0 USR1:d1/f1 ${wrapper ? 'TERM' : 'SEGV'}:d2/f2; do
        (ulimit -c 0; exec cat mnt/\${pair#*:}) & reader=$!
        until_true '[ -e asked ]'; rm asked; kill -\${pair%:*} $reader
        until_true "! grep -qs '^State:.[DRS]' /proc/$reader/status"; wait $reader || echo $?
      done; down`);
      // The kernel does not count a signal that dumps core as deadly yet, so only /proc tells of that.
      t.is(output, `137\n138\n${wrapper ? 143 : 139}`);
    });
  }

withFuse('python3')('a reader whose debugger holds a deadly signal back gets its file', async (t) => {
  const { w, mirror } = await heldBack(t);
  await w.unshared(`${SERVE} up --store store --from ${mirror.url}
  python3 -c '${SIGNALLING}
SEIZE, CONTINUE, ptrace = 0x4206, 7, ctypes.CDLL(None).ptrace
reader = os.spawnlp(os.P_NOWAIT, "cmp", "cmp", "mnt/d0/f0", "tree/d0/f0")
await_request()
assert ptrace(SEIZE, reader, None, None) == 0
os.kill(reader, signal.SIGTERM); answer_after_signal(reader)
while os.WIFSTOPPED(status := os.waitpid(reader, 0)[1]): ptrace(CONTINUE, reader, None, None)
sys.exit(status != 0)'; down`);
  const urls = mirror.requests.map(({ url }) => url);
  t.deepEqual(urls, [...new Set(urls)]);
});
