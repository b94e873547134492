export default { files: ['test/package/*.test.js'], timeout: '10m', workerThreads: false };
