// The BLAKE3 packages for a bundle that holds all that it needs, by the names that system/blake3.ts asks for.
declare const require: (name: string) => unknown;

export const HASH_PACKAGES: Partial<Record<string, () => unknown>> = {
  // The package's entry for Node reads its WebAssembly from a file beside it. This one is handed the bytes.
  blake3() {
    const { default: load } = require('blake3/browser-async.js') as { default: (wasm: unknown) => unknown };
    return load(require('blake3/dist/wasm/web/blake3_js_bg.wasm'));
  },
  '@noble/hashes/blake3': () => require('@noble/hashes/blake3'),
};
