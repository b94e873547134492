// A mirror that holds some files back, and readers that get a signal while they wait for those.
import { mirrored } from '../../helpers/serving.js';

/** For each request of f0, f1 or f2 the mirror makes the file `asked`, and answers once there is a file `go`. */
export async function heldBack(t) {
  const { w, mirror } = await mirrored(t);
  mirror.meddle = (response, data) => {
    if (data.length > 5002) return false;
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

/**
 * Python. `answer_after_signal(PID)` lets the mirror answer once the daemon has dealt with that reader's signal. The
 * kernel tells the daemon of a signal, and then puts the reader into the state D. It serves such news before any later
 * request, so the daemon has read it by the time that it fetches another file. The reader may be made to ask again,
 * which takes a second round. Each round uses up one of the files from f3 on.
 */
export const SIGNALLING = `import ctypes, os, signal, sys, threading, time
def until(is_so):
  end = time.monotonic() + 120
  while not is_so():
    if time.monotonic() > end: os._exit(9)
    time.sleep(0.01)
def await_request(): until(lambda: os.path.exists("asked"))
def answer_after_signal(reader):
  for _ in range(2):
    until(lambda: "State:\\tD" in open(f"/proc/{reader}/status").read())
    n = next(n for n in range(3, 20) if not os.path.exists(f"used{n}"))
    open(f"used{n}", "w"); open(f"mnt/d{n % 7}/f{n}", "rb").read()
  open("go", "w")
`;

/** `survivor SIGNAL FILE` opens the file once, with no retry, while it handles a signal that it sends itself. */
export const SURVIVOR = `survivor() { python3 -c '${SIGNALLING}
number = getattr(signal, sys.argv[1])
signal.signal(number, lambda *_: None)
def send():
  await_request(); signal.pthread_kill(threading.main_thread().ident, number); answer_after_signal(os.getpid())
threading.Thread(target=send, daemon=True).start()
print(ctypes.CDLL(None).open(sys.argv[2].encode(), 0) >= 0)' "$@"; rm -f asked go; }
`;
