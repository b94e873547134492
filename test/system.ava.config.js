export default {
  files: [
    'test/{store,mount,registry,random}/*.test.js',
    'test/cli/limits.test.js',
    'test/cache/{layers,random}.test.js',
    'test/operations/{attribution,export,patch,verify}.test.js',
    'test/sources/{cpio,local-engine,memory,oci-index,other-formats,zstd}.test.js',
  ],
  timeout: '5m',
  workerThreads: false,
};
