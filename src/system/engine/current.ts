// Chooses the engine that this process uses.
import { addon } from '../process/addon.js';
import type { Engine } from './engine.js';
import { nativeEngine } from './native/engine.js';
import { portableEngine } from './portable/engine.js';

let current: Engine | undefined;

/** The native engine if the addon is loaded, and otherwise the portable one. */
export function engine(): Engine {
  const native = addon();
  return (current ??= native ? nativeEngine(native) : portableEngine);
}
