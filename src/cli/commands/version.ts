// What `cfs --version` prints.
import { ALGORITHMS, HASHES } from '../../base/algorithms.js';
import { toJson } from '../arguments/command.js';
import { addon, howToGetAddon } from '../../system/process/addon.js';
import { packageVersion } from '../../system/loading/package.js';

/** The versions of the package and of Node. The engine and the code that does each hash show why an install is slow. */
export function versionLines(asJson: boolean): string[] {
  const native = addon();
  const kernelFor = (number: number): string =>
    native?.kernels().find(({ algorithm, fastest }) => fastest && algorithm === number)?.name ??
    'node:crypto';
  const kernels = HASHES.map((hash) => [hash, kernelFor(ALGORITHMS[hash].number)] as const);
  const [version, engine] = [packageVersion(), native ? 'native' : 'portable'];
  if (asJson)
    return [toJson({ version, engine, kernels: Object.fromEntries(kernels), node: process.versions.node })];
  const advice = native ? '' : `; for the faster native one, ${howToGetAddon()}`;
  return [
    `composefs-toolchain ${version}`,
    `${engine} engine, ${kernels.map((pair) => pair.join(' by ')).join(', ')}${advice}`,
    `Node ${process.versions.node}`,
  ];
}
