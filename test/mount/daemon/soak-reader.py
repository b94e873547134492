"""usage: soak-reader.py SEED SECONDS

Reads random files of mnt and compares them with those of tree, under a fast timer and signals that it handles.
Prints one line of JSON: the counts, and each failure with its times.
"""
import json, os, random, signal, sys, threading, time

chooser = random.Random(sys.argv[1])
names = sorted(os.path.relpath(os.path.join(folder, name), "tree") for folder, _, files in os.walk("tree") for name in files)
result = {"reads": 0, "signals": 0, "failures": []}
HANDLED = [signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1]


def count(*_):
    result["signals"] += 1


def pester():
    pesterer = random.Random(sys.argv[1])
    while time.time() < end:
        signal.pthread_kill(threading.main_thread().ident, pesterer.choice(HANDLED))
        time.sleep(pesterer.uniform(0.02, 0.2))


for number in [signal.SIGALRM, *HANDLED]:
    signal.signal(number, count)
end = time.time() + float(sys.argv[2])
signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
thread = threading.Thread(target=pester)
thread.start()
while (start := time.time()) < end:
    name = chooser.choice(names)
    try:
        with open("mnt/" + name, "rb") as ours, open("tree/" + name, "rb") as right:
            fault = None if ours.read() == right.read() else "wrong bytes"
    except OSError as error:
        fault = error.strerror
    result["reads"] += 1
    if fault:
        result["failures"].append({"name": name, "fault": fault, "start": 1000 * start, "end": 1000 * time.time()})
thread.join()
signal.setitimer(signal.ITIMER_REAL, 0)
print(json.dumps(result))
