// Reads requests from /dev/fuse and writes the answers, on the event loop.
import { closeSync, writevSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { errnoOf } from '../../base/errors.js';
import { systemCall } from '../../system/process/addon.js';
import { DeviceWatcher } from './device-watcher.js';
import {
  ERRNO,
  IN_HEADER,
  initReply,
  NOTHING,
  OP,
  OUT_HEADER,
  readNumber,
  type Filesystem,
  type Reply,
  read32,
  write32,
} from './protocol.js';
import { fateOf } from './reader-fate.js';

const SLICE_MS = 10;
const SPIN_MICROSECONDS = 50;
const LOOK_AGAIN_MS = 100;
/** The time that a killed reader gets to take its next request back, before we would read it. */
const WITHDRAW_MS = 20;

/** A request that has no answer yet. */
interface PendingRequest {
  thread: number;
  /** What it asks for. A second try of the same request has the same. */
  subject: string;
  /** Settles when its answer is ready. */
  work: Promise<unknown>;
  mayBeTriedAgain: boolean;
  timer?: NodeJS.Timeout;
}

export class FuseSession {
  /** Room for one request, and for the NUL that the addon wants at the end of every buffer. */
  private readonly input = Buffer.alloc((1 << 16) + 1);
  private readonly header = Buffer.alloc(OUT_HEADER);
  /** By the requests' numbers. */
  private readonly waiting = new Map<bigint, PendingRequest>();
  /** The subjects for which a reader has been told to try again. */
  private readonly retried = new Set<string>();
  private mustRest = false;
  private readonly watcher: DeviceWatcher;
  private isOpen = true;
  /** How long to poll before sleeping, since waking up is slow. On one processor, polling would hold up the reader. */
  private readonly spin = availableParallelism() > 1 ? SPIN_MICROSECONDS : 0;

  constructor(
    private readonly fd: number,
    private readonly filesystem: Filesystem,
    private readonly onError: (error: unknown) => void,
  ) {
    systemCall('neverWait', fd);
    this.watcher = new DeviceWatcher(fd);
  }

  /** Handles one request, if one comes within the time. */
  serveOne(milliseconds: number): boolean {
    try {
      const length = this.isOpen
        ? systemCall('receive', this.fd, this.input, milliseconds && this.spin, milliseconds)
        : 0;
      if (length > 0) this.handle(length);
      return length > 0;
    } catch (error) {
      if (!['ENODEV', 'ECONNABORTED'].includes(errnoOf(error))) this.onError(error);
      this.close();
      return false;
    }
  }

  /** Serves until the filesystem is unmounted, or the session is closed. */
  async run(): Promise<void> {
    while (this.isOpen) {
      let isBusy = true;
      // One request mostly follows another at once, and waking up costs more than a short wait.
      for (const end = performance.now() + SLICE_MS; isBusy && !this.mustRest && performance.now() < end;)
        isBusy = this.serveOne(this.waiting.size === 0 ? 1 : 0);
      if (this.mustRest) this.mustRest = await sleep(WITHDRAW_MS, false);
      await (isBusy || !this.isOpen ? setImmediate() : this.watcher.readable());
    }
  }

  /** The kernel fails whatever still waits. */
  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    for (const { timer } of this.waiting.values()) clearInterval(timer);
    this.waiting.clear();
    this.watcher.close();
    closeSync(this.fd);
  }

  private handle(length: number): void {
    const { input } = this;
    const [op, unique, body] = [
      read32(input, 4),
      input.readBigUInt64LE(8),
      input.subarray(IN_HEADER, length),
    ];
    if (op === OP.forget || op === OP.batchForget) return;
    if (op === OP.interrupt) return this.interrupt(body.readBigUInt64LE(0));
    if (op === OP.init) {
      this.filesystem.start?.(read32(body, 12), (notice, head, data) => this.write(0n, notice, head, data));
      return this.send(unique, initReply(body, this.filesystem.wants));
    }
    if (op === OP.destroy) return this.send(unique, NOTHING);
    const failed = (error: unknown): number => {
      this.onError(error);
      return ERRNO.EIO;
    };
    let reply: Reply | Promise<Reply>;
    try {
      reply = this.filesystem.answer({ op, node: readNumber(input, 16), uid: read32(input, 24), body });
    } catch (error) {
      reply = failed(error);
    }
    if (!(reply instanceof Promise)) return this.send(unique, reply);
    this.waiting.set(unique, {
      thread: read32(input, 32),
      subject: `${op} ${readNumber(input, 16)} ${op === OP.lookup ? body.toString('latin1') : ''}`,
      work: reply.catch(failed).then((late) => this.settle(unique, late) || this.abandon(op, late)),
      mayBeTriedAgain: op === OP.lookup || op === OP.open,
    });
  }

  /** Releases an open whose reader has left. The kernel never saw it succeed, and so sends no release. */
  private abandon(op: number, reply: Reply): void {
    if (op === OP.open && typeof reply !== 'number')
      void this.filesystem.answer({ op: OP.release, node: 0, uid: 0, body: reply });
  }

  private settle(unique: bigint, reply: Reply): boolean {
    clearInterval(this.waiting.get(unique)?.timer);
    if (!this.waiting.delete(unique)) return false;
    this.send(unique, reply);
    return true;
  }

  /**
   * A reader has got a signal. Only one that is being ended is let go, because overlayfs turns any error into "no such
   * file". The kernel tells of the first signal alone, and then waits even if the reader is killed, so we keep looking.
   */
  private interrupt(unique: bigint): void {
    const request = this.waiting.get(unique);
    if (!request) return;
    const look = (): void => {
      const fate = fateOf(request.thread);
      if (fate === 'ending') this.settle(unique, ERRNO.EINTR);
      else if (fate === 'unknown') this.letKernelDecide(unique, request);
    };
    request.timer ??= setInterval(look, LOOK_AGAIN_MS);
    look();
  }

  /**
   * For a reader that we cannot see. After ESTALE the kernel looks the path up once more, and it withdraws a killed
   * reader's request if we have not read it yet. A second ESTALE would be an error, so each subject gets only one.
   */
  private letKernelDecide(unique: bigint, { subject, work, mayBeTriedAgain }: PendingRequest): void {
    if (!mayBeTriedAgain || this.retried.has(subject)) return;
    this.retried.add(subject);
    void work.then(() => this.retried.delete(subject));
    this.mustRest = this.settle(unique, ERRNO.ESTALE);
  }

  private send(unique: bigint, reply: Reply): void {
    if (typeof reply === 'number') this.write(unique, -reply, NOTHING, NOTHING);
    else this.write(unique, 0, NOTHING, reply);
  }

  private write(unique: bigint, code: number, head: Buffer, body: Buffer): void {
    const { header } = this;
    write32(header, OUT_HEADER + head.length + body.length, 0);
    write32(header, code, 4);
    header.writeBigUInt64LE(unique, 8);
    try {
      writevSync(
        this.fd,
        head.length > 0 ? [header, head, body] : body.length > 0 ? [header, body] : [header],
      );
    } catch (error) {
      // A notice, whose number is 0, only saves time, so its failure is no error.
      if (unique !== 0n && !['ENOENT', 'ENODEV'].includes(errnoOf(error))) this.onError(error);
    }
  }
}
