export default { files: ['test/reference/*.test.js'], timeout: '10m', workerThreads: false };
