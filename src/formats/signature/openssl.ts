// Runs openssl so that it reaches a PKCS #11 token: through the engine of libp11, or else through pkcs11-provider.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { attempt, ComposefsError, invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { howItFailed, runProgram, type ProgramResult } from '../../system/process/programs.js';
import { Scratch } from '../../system/files/scratch.js';
import { readConfig, withEngineCommands, withoutProviderPin } from './openssl-config.js';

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

  /** Sets the provider up with no PIN of its own, and says whether it is installed. */
  async useProvider(): Promise<boolean> {
    this.use(withoutProviderPin(await this.usersConfig()));
    return /^ +pkcs11$/m.test((await this.call(['list', '-providers', ...PROVIDER])).stdout);
  }

  /**
   * Sets the engine up, or else the provider, and gives the flags with which a command takes the key through it. A PIN
   * that we were given wins over one in openssl.cnf.
   */
  async flagsForKey(uri: string): Promise<string[]> {
    const { engine, module, pin } = this.setting;
    const config = await this.usersConfig();
    const path =
      engine !== undefined && (engine.includes('/') || engine.endsWith('.so')) ? engine : undefined;
    const name = path === undefined ? (engine ?? 'pkcs11') : 'pkcs11';
    if (path) this.env.CFS_ENGINE_PATH = existsSync(path) ? resolve(path) : path;
    const commands = {
      ...(path && { dynamic_path: 'CFS_ENGINE_PATH' }),
      ...(module && { MODULE_PATH: 'PKCS11_MODULE_PATH' }),
      // The engine's prompt takes only 4 to 32 bytes, and for another PIN would log in with an empty one.
      ...(pin && { PIN: PIN_VARIABLE }),
    };
    if (name === 'pkcs11') this.use(withEngineCommands(config, commands));
    const probe = await this.call(['engine', '--', name]);
    if (probe.ok) return ['-engine', name, '-keyform', 'engine'];
    if (engine !== undefined)
      throw invalidOption(`cannot load the engine ${showText(engine)}: ${howItFailed('openssl', probe)}`);

    if (!(await this.useProvider()))
      throw new ComposefsError(
        'UNSUPPORTED',
        `openssl has neither an engine nor a provider for PKCS #11 (it ${probe.ending}); install libengine-pkcs11-openssl, or pkcs11-provider`,
      );
    if (pin || withoutProviderPin(config) !== config) await this.refuseSeveralTokens(uri);
    if (!pin) delete this.env.OPENSSL_CONF;
    return PROVIDER;
  }

  private async usersConfig(): Promise<string> {
    const directory = async (): Promise<string> =>
      /"(.*)"/.exec((await this.call(['version', '-d'])).stdout)?.[1] ?? '';
    return readConfig(process.env.OPENSSL_CONF ?? join(await directory(), 'openssl.cnf'));
  }

  private use(config: string): void {
    this.env.OPENSSL_CONF = this.write('openssl.cnf', Buffer.from(config, 'latin1'));
  }

  /**
   * The provider tries the PIN on every token that a URI fits, where the engine tries none. With no PIN to give, it
   * only asks for one, and so shows which those are.
   */
  private async refuseSeveralTokens(uri: string): Promise<void> {
    const { stderr } = await this.call(['storeutl', ...PROVIDER, '-noout', '-keys', uri], '');
    const { size } = new Set(stderr.match(/\(Slot \d+/g));
    if (size > 1)
      throw invalidOption(
        `${showText(uri)} fits ${size} tokens, so the PIN was not tried; add token= or serial= to it`,
      );
  }
}
