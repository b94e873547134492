// Runs each program's usual jobs on a tiny tree, and saves the code that V8 compiled for them beside its bundle.
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import launcher from '../bin/launch.js';

const JOBS = {
  cfs: [
    'digest dump',
    'build tree image --store store --cache cache',
    'diff image dump',
    'ls image',
    'verify image --store store',
  ],
  mkcomposefs: ['--from-file dump image', '--digest-store=store --print-digest tree other'],
  'composefs-info': ['dump image', 'ls image', 'objects image'],
};

const place = mkdtempSync(join(tmpdir(), 'cfs-build-'));
try {
  process.chdir(place);
  mkdirSync('tree');
  writeFileSync('tree/file', Buffer.alloc(5000));
  writeFileSync('dump', '/ 0 40755 2 0 0 0 0.0 - - - user.a=b\n/a 1 100644 1 0 0 0 0.0 - a - user.a=b\n');
  for (const [program, jobs] of Object.entries(JOBS)) {
    const { script, run } = launcher.compile(program);
    for (const job of jobs) {
      process.argv = [process.execPath, program, ...job.split(' ')];
      run();
      await once(process, 'beforeExit');
    }
    writeFileSync(launcher.cacheOf(program), script.createCachedData());
  }
} finally {
  rmSync(place, { recursive: true });
}
// A job that fails here has only compiled less.
process.exitCode = 0;
