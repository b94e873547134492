// An output that is written in any order. For a pipe, it is put together in a temporary file first.
import { closeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { attempt } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { ByteStream } from '../streams/byte-stream.js';
import { writeAllSync } from '../streams/descriptors.js';
import type { Sink } from '../streams/given-streams.js';
import { OutputFile } from './output-file.js';
import { namelessFile } from './spool.js';

const BUFFERED = 1 << 20;
const WORTH_A_WRITE = 1 << 17;

/** An open file that is written at any position, and can be read back. */
export class Seekable {
  constructor(
    private readonly name: string,
    private readonly fd: number,
    private readonly run: RunOptions,
    private readonly onWrite?: (bytes: number) => void,
  ) {}

  writeAt(data: Uint8Array, position: number): void {
    attempt('write', this.name, () => writeAllSync(this.fd, data, position));
    this.onWrite?.(data.length);
  }

  chunks(): AsyncIterable<Buffer> {
    return ByteStream.ofFile(this.fd, this.name, this.run).chunks();
  }
}

/** Writes one run of bytes, in large steps. */
export class Appender {
  private readonly buffer = Buffer.allocUnsafe(BUFFERED);
  private held = 0;

  constructor(
    private readonly output: Seekable,
    /** Where the next byte goes. */
    public position: number,
  ) {}

  add(data: Uint8Array): void {
    if (this.held + data.length > BUFFERED || data.length >= WORTH_A_WRITE) this.flush();
    if (data.length >= WORTH_A_WRITE) this.output.writeAt(data, this.position);
    else this.buffer.set(data, (this.held += data.length) - data.length);
    this.position += data.length;
  }

  /** Adds zeros, which must be fewer than 1 MiB. */
  addZeros(count: number): void {
    if (this.held + count > BUFFERED) this.flush();
    this.buffer.fill(0, this.held, (this.held += count));
    this.position += count;
  }

  flush(): void {
    this.output.writeAt(this.buffer.subarray(0, this.held), this.position - this.held);
    this.held = 0;
  }
}

/** Lets `work` write an output in any order. One that cannot seek gets the whole at the end, from a file in TMPDIR. */
export function writeSeekable(
  name: string | Sink,
  run: RunOptions,
  work: (output: Seekable) => Promise<void>,
): Promise<void> {
  return OutputFile.with(name, run, async (file) => {
    if (file.isStaged)
      await work(new Seekable(name as string, file.descriptor, run, (bytes) => file.wrote(bytes)));
    else {
      const fd = namelessFile();
      try {
        const spooled = new Seekable(tmpdir(), fd, run);
        await work(spooled);
        for await (const chunk of spooled.chunks()) await file.write(chunk);
      } finally {
        closeSync(fd);
      }
    }
    await file.commit();
  });
}
