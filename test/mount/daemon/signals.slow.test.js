// A reader that waits for a fetch and gets a signal: it waits on if it survives that, and is let go if not.
import { mirrored, SERVE, withFuse } from '../../helpers/serving.js';

/** Opens the file once, with no retry, while it handles a signal that it sends itself. */
const SURVIVOR = `survivor() { python3 -c 'if 1:
  import ctypes, os, signal, sys, threading, time
  number = getattr(signal, sys.argv[1])
  signal.signal(number, lambda *_: None)
  def send():
    while not os.path.exists("asked"): time.sleep(0.01)
    signal.pthread_kill(threading.main_thread().ident, number); time.sleep(0.3); open("go", "w")
  threading.Thread(target=send).start()
  print(ctypes.CDLL(None).open(sys.argv[2].encode(), 0) >= 0)' "$@"; rm asked go; }
`;

/** The mirror makes the file `asked` for each request, and answers once there is a file `go`. */
async function heldBack(t) {
  const { w, mirror } = await mirrored(t);
  mirror.meddle = (response, data) => {
    w.write('asked', '');
    const timer = setInterval(() => {
      if (!w.exists('go')) return;
      clearInterval(timer);
      response.end(data);
    }, 10);
    return response.on('close', () => clearInterval(timer));
  };
  return { w, mirror };
}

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
  python3 -c 'if 1:
    import ctypes, os, signal, sys, time
    SEIZE, CONTINUE, ptrace = 0x4206, 7, ctypes.CDLL(None).ptrace
    reader = os.spawnlp(os.P_NOWAIT, "cmp", "cmp", "mnt/d0/f0", "tree/d0/f0")
    while not os.path.exists("asked"): time.sleep(0.01)
    assert ptrace(SEIZE, reader, None, None) == 0
    os.kill(reader, signal.SIGTERM); time.sleep(0.3); open("go", "w")
    while os.WIFSTOPPED(status := os.waitpid(reader, 0)[1]): ptrace(CONTINUE, reader, None, None)
    sys.exit(status != 0)'; down`);
  t.is(mirror.requests.length, 1);
});
