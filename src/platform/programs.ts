import { closeSync, openSync } from 'node:fs';
import { attempt, ComposefsError } from '../base/errors.js';
import { showText } from '../base/escape.js';

export interface ProgramResult {
  /** False where the program is not installed. */
  ran: boolean;
  ok: boolean;
  stdout: string;
  stderr: string;
}

// Messages are matched against English text.
const env = { LC_ALL: 'C' };

/** Fails with EMFILE here, because a child that cannot get its pipes raises an error that nothing can catch. */
function checkSpareDescriptors(): void {
  const fds = [];
  try {
    while (fds.length < 8) fds.push(openSync('/', 'r'));
  } finally {
    fds.forEach((fd) => closeSync(fd));
  }
}

/** execa is slow to load, so it waits for its first use. */
export async function runProgram(program: string, args: readonly string[]): Promise<ProgramResult> {
  checkSpareDescriptors();
  const { execa } = await import('execa');
  const { code, failed, stdout, stderr } = await execa(program, args, {
    env,
    reject: false,
    stdin: 'ignore',
  });
  return { ran: code !== 'ENOENT', ok: !failed, stdout, stderr };
}

export async function* decompressWith(
  program: 'zstd' | 'xz',
  input: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  attempt('run', program, checkSpareDescriptors);
  const [{ execa }, { pipeline }] = await Promise.all([import('execa'), import('node:stream/promises')]);
  // zstd refuses long windows unless it is told that they are welcome.
  const args = program === 'zstd' ? ['-dcq', '--long=31'] : ['-dcq', '-T0'];
  const child = execa(program, args, { env, reject: false, buffer: { stdout: false } });
  let inputError: ComposefsError | undefined;
  const feeding = pipeline(input, child.stdin).catch((error: unknown) => {
    if (error instanceof ComposefsError) inputError = error;
  });
  try {
    // Any failure shows in the result below, with a better message than the stream has.
    try {
      yield* child.stdout as AsyncIterable<Buffer>;
    } catch {
      child.kill();
    }
    const { code, failed, stderr } = await child;
    if (code === 'ENOENT') {
      throw new ComposefsError('UNSUPPORTED', `it is compressed with ${program}, which is not installed`);
    }
    if (!failed) await feeding;
    if (inputError) throw inputError;
    if (failed) {
      const reason = showText(stderr.trim().split('\n')[0] ?? '');
      throw new ComposefsError('INVALID_ARCHIVE', `the ${program} data is damaged or truncated (${reason})`);
    }
  } finally {
    child.kill();
  }
}
