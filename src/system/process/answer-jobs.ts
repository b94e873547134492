// The thread's side of workers.ts: it answers each job with one message.
import { parentPort } from 'node:worker_threads';

/** Does the jobs one at a time, so that the answers keep their order. The `moved` buffers of an answer are not copied. */
export function answerJobs<Job, Done>(
  work: (job: Job) => Done | Promise<Done>,
  moved?: (done: Done) => ArrayBuffer[],
): void {
  let last = Promise.resolve();
  parentPort!.on('message', (job: Job) => {
    last = last.then(() => work(job)).then((done) => parentPort!.postMessage(done, moved?.(done)));
  });
}
