// The standalone executable is the program whose name it is called by, and else cfs. Like bin/launch.js, it runs just
// that program's bundle, with the code that V8 compiled for it. Both are assets.
import { basename } from 'node:path';
import { getAsset, getRawAsset } from 'node:sea';
import { Script } from 'node:vm';

const PROGRAMS = ['mkcomposefs', 'composefs-info', 'mount.composefs'];

type Bundle = (module: { exports: unknown }, require: (name: string) => unknown, exports: unknown) => void;

const loaded = new Map<string, { exports: unknown }>();

/** A bundle asks for Node's modules, and for other bundles as `./NAME.cjs`. */
function load(name: string): unknown {
  if (!name.startsWith('./')) return process.getBuiltinModule(name);
  const file = name.slice(2);
  if (!loaded.has(file)) {
    const cachedData = new Uint8Array(getRawAsset(`${file}.compiled`) as ArrayBuffer);
    const script = new Script(getAsset(file, 'latin1'), { filename: file, cachedData });
    const module = { exports: {} };
    loaded.set(file, module);
    (script.runInThisContext() as Bundle)(module, load, module.exports);
  }
  return loaded.get(file)!.exports;
}

load(`./${PROGRAMS.find((name) => name === basename(process.argv0)) ?? 'cfs'}.cjs`);
