// A temporary directory in which a test runs our programs, and others.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import './needs.js';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const PROGRAMS = ['cfs', 'mkcomposefs', 'composefs-info', 'mount.composefs'];
const NOBODY = 65534;
/** The python3 on the path may be a version manager's script, which takes several times as long to start. */
const SYSTEM_PYTHON = '/usr/bin/python3';

/** Whether any user may run the file. */
const isOpenToAll = (path) => (statSync(path).mode & 1) === 1 && (path === '/' || isOpenToAll(dirname(path)));

async function remove(folder) {
  const [status] = await once(spawn('rm', ['-rf', folder], { stdio: 'ignore' }), 'exit');
  if (status !== 0) await execa({ shell: true })`chmod -R u+rwX ${folder} 2>/dev/null; rm -rf ${folder}`;
}

class Workspace {
  constructor(t, env) {
    this.t = t;
    this.top = mkdtempSync(join(tmpdir(), 'cfs-test-'));
    this.dir = join(this.top, 'work');
    this.env = { ...env, PATH: `${this.top}/path:${process.env.PATH}`, LC_ALL: 'C' };
    chmodSync(this.top, 0o755);
    mkdirSync(this.dir);
    this.#link(PROJECT, 'path');
    t.teardown(() => remove(this.top));
  }

  path = (name) => join(this.dir, name);
  exists = (name) => existsSync(this.path(name));
  read = (name) => readFileSync(this.path(name));
  text = (name) => readFileSync(this.path(name), 'utf8');
  list = (name = '.') => readdirSync(this.path(name)).sort();

  write(name, data) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), data);
    return this.path(name);
  }

  /** A command is a list of words, or a string to be split at its spaces. Its failure is a result. */
  run(command, { env, ...options } = {}) {
    const [program, ...args] = Array.isArray(command) ? command : command.split(' ');
    const stdin = 'input' in options ? undefined : 'ignore';
    return execa(program, args, {
      cwd: this.dir,
      env: { ...this.env, ...env },
      reject: false,
      stdin,
      ...options,
    });
  }

  /** Gives the standard output of a command that must succeed. */
  async ok(command, options) {
    const { failed, stdout, stderr, shortMessage } = await this.run(command, options);
    if (failed) throw new Error(`${shortMessage}\n${String(stdout).slice(-2000)}\n${stderr}`);
    return stdout;
  }

  async json(command, options) {
    const { stdout, stderr, exitCode } = await this.run(
      Array.isArray(command) ? [...command, '--json'] : `${command} --json`,
      options,
    );
    if (stdout === '') throw new Error(stderr);
    return Object.assign(JSON.parse(stdout), { exitCode });
  }

  /** Asserts a status and a short message, with no stack trace. */
  async fails(command, status, pattern, options) {
    const result = await this.run(command, options);
    this.t.is(result.exitCode, status, `${command}: ${result.stderr}`);
    this.t.regex(result.stderr, pattern);
    this.t.notRegex(result.stderr, /^\s+at |unexpected error/m);
    return result;
  }

  sh = (script, options) => this.ok(['bash', '-euo', 'pipefail', '-c', script], options);

  /** No mount outlives the script. */
  unshared = (script, options) =>
    this.ok(
      ['unshare', '--mount', '--propagation', 'private', 'bash', '-euo', 'pipefail', '-c', script],
      options,
    );

  /** Options that run a command without root. That user may be unable to enter the checkout, so it gets a copy. */
  unprivileged() {
    if (process.geteuid() !== 0) return {};
    const copy = join(this.top, 'copy');
    if (!existsSync(copy)) {
      for (const part of [
        'bin',
        'dist/bin',
        'package.json',
        'build/addon.node',
        'node_modules/fs-xattr',
        'node_modules/blake3',
        'node_modules/undici',
      ]) {
        if (existsSync(join(PROJECT, part)))
          cpSync(join(PROJECT, part), join(copy, part), { recursive: true });
      }
      this.#link(copy, 'copy/path');
      const provide = isOpenToAll(process.execPath) ? symlinkSync : cpSync;
      provide(process.execPath, join(copy, 'path/node'));
      chmodSync(this.dir, 0o777);
    }
    return {
      uid: NOBODY,
      gid: NOBODY,
      env: { PATH: `${copy}/path:${process.env.PATH}`, CFS_ADDON: undefined },
    };
  }

  #link(root, folder) {
    mkdirSync(join(this.top, folder));
    for (const name of PROGRAMS) symlinkSync(join(root, 'bin', `${name}.js`), join(this.top, folder, name));
    if (existsSync(SYSTEM_PYTHON)) symlinkSync(SYSTEM_PYTHON, join(this.top, folder, 'python3'));
  }
}

export const workspace = (t, env = {}) => new Workspace(t, env);

/** Defines `describe DIR`, which prints all that a tree is, by other programs than ours. */
export const DESCRIBE = `describe() (
  cd "$1"
  find . -print0 | sort -z >"$OLDPWD/.names"
  xargs -0 stat -c '%N %F %a %u:%g %t:%T %.9Y' <"$OLDPWD/.names"
  xargs -0 getfattr -h -d -m - -e hex <"$OLDPWD/.names"
  find . -type f -print0 | sort -z | xargs -0 -r sha256sum
)
`;
