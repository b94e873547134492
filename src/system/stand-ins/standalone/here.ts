// Stands in for system/here.ts. Nothing is looked for on the disk.
declare const require: (name: string) => unknown;

export function requireHere(name: string): unknown {
  if (name === 'blake3') return require('blake3');
  if (name === '@noble/hashes/blake3') return require('@noble/hashes/blake3');
  return process.getBuiltinModule(name);
}

export const importHere = (name: string): Promise<unknown> =>
  Promise.reject(new Error(`${name} is not built in`));
