// The base class of the commands of cfs, which reads their flags and prints their results.
import type { RunOptions } from '../../base/run.js';
import type { Definition, Parsed } from './definitions.js';
import { readCfsLine } from './cfs-line.js';
import { printChunks, printLines, tell } from '../terminal/output.js';
import type { ProgressBar } from '../terminal/progress.js';

/** What the program gives the command that it runs. */
export interface Invocation {
  name: string;
  /** The words after the command's name. */
  line: string[];
  signal: AbortSignal;
  bar?: ProgressBar;
  allCommands(): Promise<[name: string, command: Definition][]>;
}

/** Indented JSON. DEL and the C1 controls are escaped too, because raw ones could act on a terminal. */
export const toJson = (value: unknown): string =>
  JSON.stringify(value, null, 2).replace(
    /[\x7f-\x9f]/g,
    (control) => `\\u00${control.charCodeAt(0).toString(16)}`,
  );

/** One command. Its static fields are its `Definition`, and `run` gives its exit status. */
export abstract class CfsCommand {
  static summary: string;
  static description?: string;
  static examples: string[];
  static args: Definition['args'] = {};
  static flags: Definition['flags'] = {};
  static strict = true;

  constructor(protected readonly session: Invocation) {}

  abstract run(): Promise<number>;

  protected async parse<Of extends Definition>(definition: Of): Promise<Parsed<Of>> {
    const { name, line } = this.session;
    return readCfsLine(definition, line) ?? (await import('./oclif.js')).explainLine(name, definition, line);
  }

  /** The run to hand to the library: the signal, threads, the progress bar and where warnings go. */
  protected runOptions(flags: { threads?: number } = {}): RunOptions {
    const { signal, bar } = this.session;
    return {
      signal,
      threads: flags.threads,
      onProgress: bar && ((progress) => bar.update(progress)),
      onWarning: (message) => this.tell(`cfs: warning: ${message}`),
    };
  }

  /** Prints a message on standard error. */
  protected tell(message: string): void {
    this.session.bar?.clear();
    tell(message);
  }

  /** Prints the result as JSON or as text, and gives the exit status. */
  protected async report(
    flags: { json?: boolean },
    result: unknown,
    text: () => Iterable<string>,
    ok = true,
  ): Promise<number> {
    this.session.bar?.clear();
    await printLines(flags.json ? [toJson(result)] : text(), this.session);
    return ok ? 0 : 1;
  }

  /** Copies bytes to standard output, and gives the exit status. */
  protected async stream(chunks: AsyncIterable<Uint8Array>): Promise<number> {
    const { bar } = this.session;
    const withoutBar = async function* (): AsyncGenerator<Uint8Array> {
      for await (const chunk of chunks) {
        bar?.clear();
        yield chunk;
      }
    };
    await printChunks(withoutBar(), this.session);
    return 0;
  }
}
