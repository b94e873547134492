// A test file's name says its suite: NAME.test.js is the quick one, and NAME.SUITE.test.js any other.
// SUITE chooses what a bare `ava` runs. Files that are named on the command line run whatever their suite.
import { availableParallelism } from 'node:os';

const SUITES = {
  // One file more than there are processors fills the time in which another waits.
  quick: {
    files: ['test/**/*.test.js', '!test/**/*.*.test.js'],
    timeout: '5m',
    concurrency: availableParallelism() + 1,
  },
  slow: { files: ['test/**/*.slow.test.js'], timeout: '5m' },
  stress: { files: ['test/**/*.stress.test.js'], timeout: '10m', serial: true },
  boot: { files: ['test/**/*.boot.test.js'], timeout: '20m', serial: true },
  package: { files: ['test/**/*.package.test.js'], timeout: '10m' },
  reference: { files: ['test/**/*.reference.test.js'], timeout: '10m' },
};

const namesFiles = process.argv.some((word) => word.includes('.test.js'));
const name = process.env.SUITE ?? 'quick';
if (!Object.hasOwn(SUITES, name)) throw new Error(`SUITE must be one of: ${Object.keys(SUITES).join(', ')}`);

export default { ...SUITES[name], ...(namesFiles && { files: ['test/**/*.test.js'] }), workerThreads: false };
