// Stands in for node:fs where blake3 reads its WebAssembly, because a bundle has no such file beside it.
import wasm from 'blake3/dist/wasm/nodejs/blake3_js_bg.wasm';

export const readFileSync = (): Uint8Array => wasm;
