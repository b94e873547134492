// Runs openssl so that it reaches a PKCS #11 token: through the engine of libp11, or else through pkcs11-provider.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { attempt, ComposefsError, invalidOption, orNothing } from '../base/errors.js';
import { showText } from '../base/escape.js';
import type { RunOptions } from '../base/run.js';
import { howItFailed, runProgram, type ProgramResult } from '../platform/programs.js';
import { Scratch } from '../platform/scratch.js';

export const PROVIDER = ['-provider', 'pkcs11', '-provider', 'default'];
/** The PIN reaches openssl in its environment, which other users cannot read as they can its arguments. */
export const PIN_VARIABLE = 'CFS_TOKEN_PIN';

/** Where openssl finds a token, and what unlocks it. */
export interface TokenSetting {
  pin?: string | undefined;
  /** The token's library. */
  module?: string | undefined;
  /** openssl's engine for PKCS #11: its name, or the path of libp11's. */
  engine?: string | undefined;
}

export class Openssl {
  private readonly env: Record<string, string>;

  private constructor(
    private readonly setting: TokenSetting,
    private readonly folder: string,
    private readonly run: RunOptions,
  ) {
    const { module, pin } = setting;
    this.env = {
      ...(module && { PKCS11_MODULE_PATH: module, PKCS11_PROVIDER_MODULE: module }),
      ...(pin && { [PIN_VARIABLE]: pin }),
    };
  }

  static async with<T>(
    setting: TokenSetting,
    run: RunOptions,
    work: (openssl: Openssl) => Promise<T>,
  ): Promise<T> {
    const folder = attempt('write to', tmpdir(), () => Scratch.directory(tmpdir()));
    try {
      return await work(new Openssl(setting, folder.path, run));
    } finally {
      folder.remove();
    }
  }

  /** Writes a temporary file, and gives its path. */
  write(name: string, data: string | Uint8Array): string {
    const path = join(this.folder, name);
    attempt('write to', tmpdir(), () => writeFileSync(path, data));
    return path;
  }

  /** With `answers`, openssl has no terminal, and reads what it would ask there from that text. */
  async call(words: string[], answers?: string): Promise<ProgramResult> {
    const result = await runProgram('openssl', words, {
      env: this.env,
      signal: this.run.signal,
      encoding: 'latin1',
      ...(answers !== undefined && { input: Buffer.from(answers), hasNoTerminal: true }),
    });
    if (!result.ran) throw new ComposefsError('UNSUPPORTED', 'a PKCS #11 token needs the program openssl');
    return result;
  }

  /**
   * Runs a command that makes a file, and gives that too, which is empty if it failed. With some tokens the provider
   * crashes as openssl exits, when the work is done, so the status does not tell.
   */
  async make(
    [command, ...words]: string[],
    answers?: string,
  ): Promise<{ result: ProgramResult; made: Buffer }> {
    const path = this.write('made', '');
    const result = await this.call([command!, '-out', path, ...words], answers);
    return { result, made: attempt('read', path, () => readFileSync(path)) };
  }

  /** Whether the provider is installed. Like `flagsForKeys`, this logs in to no token. */
  async hasProvider(): Promise<boolean> {
    return /^ +pkcs11$/m.test((await this.call(['list', '-providers', ...PROVIDER])).stdout);
  }

  /** Sets the engine up, or else the provider, and gives the flags with which a command takes a key through it. */
  async flagsForKeys(): Promise<string[]> {
    const { engine } = this.setting;
    const path =
      engine !== undefined && (engine.includes('/') || engine.endsWith('.so')) ? engine : undefined;
    const name = path === undefined ? (engine ?? 'pkcs11') : 'pkcs11';
    if (name === 'pkcs11') await this.configureEngine(path);
    const asked = await this.call(['engine', '--', name]);
    if (asked.ok) return ['-engine', name, '-keyform', 'engine'];
    if (engine !== undefined)
      throw invalidOption(`cannot load the engine ${showText(engine)}: ${howItFailed('openssl', asked)}`);
    delete this.env.OPENSSL_CONF;
    if (await this.hasProvider()) return PROVIDER;
    throw new ComposefsError(
      'UNSUPPORTED',
      `openssl has neither an engine nor a provider for PKCS #11 (it ${asked.ending}); install libengine-pkcs11-openssl, or pkcs11-provider`,
    );
  }

  /** Adds our settings to the user's openssl.cnf, which wins over the environment. See config(5) of OpenSSL. */
  private async configureEngine(path: string | undefined): Promise<void> {
    const { module, pin } = this.setting;
    // The engine's prompt takes 4 to 32 bytes. For a PIN of another length it would log in with an empty one.
    const isOddPin = pin !== undefined && (Buffer.byteLength(pin) < 4 || Buffer.byteLength(pin) > 32);
    if (!path && !module && !isOddPin) return;
    const directory = /"(.*)"/.exec((await this.call(['version', '-d'])).stdout)?.[1] ?? '';
    const theirs = resolve(process.env.OPENSSL_CONF ?? join(directory, 'openssl.cnf'));
    const text = orNothing(() => readFileSync(theirs, 'latin1'));
    const main = /^\s*openssl_conf\s*=\s*([\w.-]+)/m.exec(text ?? '')?.[1] ?? 'cfs';
    const lines = [
      text !== undefined && '.include ${ENV::CFS_USERS_CONF}',
      '[default]',
      'config_diagnostics = 1',
      `openssl_conf = ${main}`,
      `[${main}]`,
      // A second engine of one name cannot be loaded, so the path replaces the user's engines.
      `engines${path ? '' : '.cfs'} = cfs_engines`,
      '[cfs_engines]',
      'pkcs11 = cfs_engine',
      '[cfs_engine]',
      path && 'dynamic_path = ${ENV::CFS_ENGINE_PATH}',
      module && 'MODULE_PATH = ${ENV::PKCS11_MODULE_PATH}',
      isOddPin && `PIN = \${ENV::${PIN_VARIABLE}}`,
      'init = 0\n',
    ];
    Object.assign(this.env, {
      OPENSSL_CONF: this.write('openssl.cnf', lines.filter(Boolean).join('\n')),
      CFS_USERS_CONF: theirs,
      ...(path && { CFS_ENGINE_PATH: existsSync(path) ? resolve(path) : path }),
    });
  }
}
