// A thread that decompresses one zstd stream with the reference decoder, which zstddec has as WebAssembly.
// It calls the decoder itself, because the package's own loop never ends on damaged data.
// https://facebook.github.io/zstd/zstd_manual.html
import { parentPort } from 'node:worker_threads';
import { ZSTDDecoder } from 'zstddec/stream';
import type { ZstdDone, ZstdJob } from './job.js';

const OUTPUT = 2 << 20;
const WINDOW_TOO_LARGE = 16;
/** A `ZSTD_inBuffer` or `ZSTD_outBuffer`: a pointer, a size and a position. */
const [SIZE, POSITION, BUFFER_FIELDS] = [4, 8, 12];

interface Zstd {
  memory: { buffer: ArrayBuffer };
  malloc(size: number): number;
  free(pointer: number): void;
  ZSTD_createDCtx(): number;
  /** A negative result is an error code. */
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

type Loaded = { instance: { exports: Zstd } };

async function load(): Promise<Zstd> {
  const decoder = new ZSTDDecoder() as unknown as { init(): Promise<void>; _init: (loaded: Loaded) => void };
  const keep = decoder._init;
  let zstd: Zstd | undefined;
  decoder._init = (loaded) => (keep(loaded), void (zstd = loaded.instance.exports));
  // With no fetch, the package decodes its code directly, which is far quicker.
  Reflect.deleteProperty(globalThis, 'fetch');
  await decoder.init();
  return zstd!;
}

function decoderOn(zstd: Zstd): (job: ZstdJob) => ZstdDone {
  const context = zstd.ZSTD_createDCtx();
  const [input, output, plain] = [
    zstd.malloc(BUFFER_FIELDS),
    zstd.malloc(BUFFER_FIELDS),
    zstd.malloc(OUTPUT),
  ];
  // The memory is replaced whenever it grows.
  const view = (): DataView => new DataView(zstd.memory.buffer);
  const field = (buffer: number, at: number): number => view().getUint32(buffer + at, true);
  const describe = (buffer: number, pointer: number, size: number): void =>
    [pointer, size, 0].forEach((value, index) => view().setUint32(buffer + 4 * index, value, true));
  describe(input, 0, 0);
  return (job) => {
    if (job.input) {
      zstd.free(field(input, 0));
      describe(input, zstd.malloc(job.input.length), job.input.length);
      new Uint8Array(zstd.memory.buffer).set(job.input, field(input, 0));
    }
    describe(output, plain, OUTPUT);
    const hasRoom = (): boolean => field(output, POSITION) < OUTPUT;
    let result;
    do result = zstd.ZSTD_decompressStream(context, output, input);
    while (result >= 0 && hasRoom() && field(input, POSITION) < field(input, SIZE));
    const data = new Uint8Array(zstd.memory.buffer, plain, field(output, POSITION)).slice();
    const failure = result >= 0 ? undefined : -result === WINDOW_TOO_LARGE ? 'window' : -result;
    return { output: data, isHungry: hasRoom(), failure };
  };
}

const loading = load().then(decoderOn);
parentPort!.on('message', (job: ZstdJob) => {
  void loading.then((decode) => {
    const done = decode(job);
    parentPort!.postMessage(done, [done.output.buffer as ArrayBuffer]);
  });
});
