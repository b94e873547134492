// How much of an upload still waits in the kernel. Megabytes may, so a slow link looks silent from above.
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { orNothing } from '../../base/errors.js';

/** A line's two ports and its tx_queue: https://docs.kernel.org/networking/proc_net_tcp.html */
const CONNECTION = /^ *\d+: \w+:(\w{4}) \w+:(\w{4}) \w\w (\w{8}):/gm;

/** The bytes that the other ends have not acknowledged. Undefined where /proc does not tell. */
export function unacknowledgedBytes(sockets: Iterable<Socket>): number | undefined {
  const ports = new Set(Array.from(sockets, ({ localPort, remotePort }) => `${localPort} ${remotePort}`));
  let total: number | undefined;
  for (const table of ['tcp', 'tcp6']) {
    const text = orNothing(() => readFileSync(`/proc/self/net/${table}`, 'latin1')) ?? '';
    for (const [, local, remote, queued] of text.matchAll(CONNECTION))
      if (ports.has(`${parseInt(local!, 16)} ${parseInt(remote!, 16)}`))
        total = (total ?? 0) + parseInt(queued!, 16);
  }
  return total;
}
