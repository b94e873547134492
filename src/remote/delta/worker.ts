// A thread that makes bundles of patches.
import { parentPort } from 'node:worker_threads';
import type { BundleJob } from './bundle-job.js';
import { makeBundle } from './make-bundle.js';

parentPort!.on('message', (job: BundleJob) => parentPort!.postMessage(makeBundle(job)));
