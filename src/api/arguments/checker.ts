// Checks the arguments of a public function.
// Plain JavaScript has no type checker, and a misspelt option would silently give another digest.
import * as v from 'valibot';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { giveUp, takeOver } from '../../system/streams/given-streams.js';
import { OBJECT, type Schemas } from './schemas.js';

/** The schemas of all functions' options. Each accepts the others', since one object may be passed to several. */
const ofAnyFunction = new Map<string, v.GenericSchema[]>();

function check(what: string, value: unknown, schemas: v.GenericSchema[]): void {
  const results = schemas.map((schema) => v.safeParse(schema, value, { abortEarly: true }));
  if (!results.some(({ success }) => success))
    throw invalidOption(`${what} must be ${results[0]!.issues![0].message}`);
}

/**
 * Gives the function that checks a call: the operands first, and then the options, of which `needed` must be there.
 * That returns the function's own options and no others, so that another's can have no effect.
 */
export function argumentChecker<Options>(
  name: string,
  operands: v.GenericSchema[],
  schemas: Schemas<Options>,
  needed: (keyof Options & string)[] = [],
): (...given: unknown[]) => Options {
  const own = new Map<string, v.GenericSchema>(Object.entries(schemas));
  for (const [key, schema] of own) ofAnyFunction.set(key, [...(ofAnyFunction.get(key) ?? []), schema]);
  const checkAll = (given: unknown[]): Options & RunOptions => {
    operands.forEach((schema, index) => check(`argument ${index + 1} of ${name}`, given[index], [schema]));
    const options = (given[operands.length] === undefined ? {} : given[operands.length]) as Record<
      string,
      unknown
    >;
    check(`argument ${operands.length + 1} of ${name}`, options, [OBJECT]);
    for (const key of new Set([...Object.keys(options), ...own.keys()])) {
      const allowed = own.has(key) ? [own.get(key)!] : ofAnyFunction.get(key);
      // To pass over a pin would let a caller believe that it was checked.
      if (key === 'pin' && options[key] !== undefined && !own.has(key))
        throw invalidOption(`${name} cannot check a pin, so it refuses the option "pin"`);
      if (!allowed) throw invalidOption(`${name} has no option "${showText(key)}"`);
      if (options[key] !== undefined || needed.some((one) => one === key))
        check(`the option ${key} of ${name}`, options[key], allowed);
    }
    const ownEntries = [...own.keys()]
      .map((key) => [key, options[key]])
      .filter(([, value]) => value !== undefined);
    return Object.fromEntries(ownEntries) as Options & RunOptions;
  };
  return (...given) => {
    const values = [
      ...given.slice(0, operands.length).flat(),
      (given[operands.length] as { source?: unknown } | undefined)?.source,
    ];
    try {
      values.forEach(takeOver);
      const options = checkAll(given);
      checkAborted(options);
      return options;
    } catch (error) {
      for (const value of values) giveUp(value, error);
      throw error;
    }
  };
}
