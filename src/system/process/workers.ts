// Runs jobs on a pool of worker threads.
import { Worker } from 'node:worker_threads';
import { abortable, abortedError, inBackground, type RunOptions } from '../../base/run.js';
import { workerCode, workerPlace, type WorkerName } from '../loading/worker-code.js';

const MAX_THREADS = 64;
/** The jobs that a thread holds: its present one and the next, so that it never waits for the main thread. */
const HANDED_OUT = 2;
/** How many jobs of each thread may be under way or done, where results come in order. This bounds the memory. */
const AHEAD = 4;

/** A kind of worker. It answers each message with one, in order. */
export interface WorkerKind<Job> {
  name: WorkerName;
  /** The buffers of a job that move to the thread, and are not copied. */
  moved?(job: Job): ArrayBuffer[];
  /** The error to throw when a thread has failed. */
  explain(failure: Error): Error;
}

interface Order<Job, Done> {
  job: Job;
  resolve: (done: Done) => void;
  reject: (error: Error) => void;
}

/** A pool of threads. A new one starts only when all others are busy. Once one has failed, every job fails. */
export class WorkerPool<Job, Done> {
  private readonly threads: { worker: Worker; orders: Order<Job, Done>[] }[] = [];
  private readonly waiting: Order<Job, Done>[] = [];
  private failure: Error | undefined;
  private code: Promise<string> | undefined;

  constructor(
    private readonly kind: WorkerKind<Job>,
    private readonly mostThreads: number,
  ) {}

  async run(job: Job): Promise<Done> {
    const code = await (this.code ??= workerCode(this.kind.name));
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.waiting.push({ job, resolve, reject });
      this.handOut(code);
    });
  }

  async close(): Promise<void> {
    this.fail(abortedError());
    await Promise.all(this.threads.map(({ worker }) => worker.terminate()));
  }

  private handOut(code: string): void {
    const { threads, waiting } = this;
    while (waiting.length > 0) {
      threads.sort((a, b) => a.orders.length - b.orders.length);
      if (threads.length < Math.min(MAX_THREADS, this.mostThreads) && threads[0]?.orders.length !== 0)
        this.startThread(code);
      const { worker, orders } = threads[0]!;
      if (orders.length >= HANDED_OUT) return;
      const order = waiting.shift()!;
      orders.push(order);
      worker.postMessage(order.job, this.kind.moved?.(order.job));
    }
  }

  private startThread(code: string): void {
    const worker = new Worker(code, { eval: true, execArgv: [], workerData: workerPlace() });
    const orders: Order<Job, Done>[] = [];
    worker.on('message', (done: Done) => {
      orders.shift()?.resolve(done);
      this.handOut(code);
    });
    worker.on('error', (error: Error) => this.fail(this.kind.explain(error)));
    this.threads.unshift({ worker, orders });
  }

  private fail(error: Error): void {
    this.failure ??= error;
    for (const orders of [this.waiting, ...this.threads.map((thread) => thread.orders)])
      for (const { reject } of orders.splice(0)) reject(this.failure);
  }
}

/** Gives each job's result, in the jobs' order. */
export async function* onWorkers<Job, Done>(
  kind: WorkerKind<Job>,
  jobs: Iterable<Job> | AsyncIterable<Job>,
  mostThreads: number,
  run: RunOptions,
): AsyncGenerator<Done> {
  const pool = new WorkerPool<Job, Done>(kind, mostThreads);
  const running: Promise<Done>[] = [];
  try {
    for await (const job of jobs) {
      if (running.push(inBackground(pool.run(job))) >= AHEAD * Math.min(MAX_THREADS, mostThreads))
        yield await abortable(running.shift()!, run);
    }
    for (const done of running) yield await abortable(done, run);
  } finally {
    await pool.close();
  }
}
