import { plural, showText } from '../base/escape.js';
import type { Affected } from '../operations/references.js';
import type { Fault } from '../operations/verify/types.js';
import { paint } from './output.js';

/** --json has them all. */
const PATHS_SHOWN = 20;

export function* affectedLines(affected: readonly Affected[]): Generator<string> {
  for (const { image, paths } of affected) {
    if (paths.length === 0) yield `    ${showText(image)}`;
    for (const path of paths.slice(0, PATHS_SHOWN)) yield `    ${showText(image)}: ${path}`;
    if (paths.length > PATHS_SHOWN)
      yield `    ${showText(image)}: and ${plural(paths.length - PATHS_SHOWN, 'more path')}, which --json lists`;
  }
}

export function* faultLines(faults: readonly Fault[]): Generator<string> {
  for (const { severity, object, message, affected } of faults) {
    yield `${paint(severity === 'error' ? 'red' : 'yellow', severity)}: ${object === undefined ? '' : `${object}: `}${message}`;
    yield* affectedLines(affected);
  }
}

export function verdict(faults: readonly Fault[]): string {
  const errors = faults.filter(({ severity }) => severity === 'error').length;
  if (errors > 0) return `${paint('red', 'failed')}: ${plural(errors, 'fault')}`;
  return `${paint('green', 'ok')}${faults.length > 0 ? `, with ${plural(faults.length, 'warning')}` : ''}`;
}
