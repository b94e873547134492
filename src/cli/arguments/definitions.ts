// How a command describes its flags and operands. They are plain data, so that oclif loads only when it is needed.

interface FlagText {
  summary?: string;
  helpValue?: string;
  helpGroup?: string;
  char?: string;
  aliases?: string[];
  /** What completion offers, where other values are allowed too. */
  offers?: readonly string[];
  /** The library's option for it, if that is not its name in camel case. False if only the command reads it. */
  option?: string | false;
}

export interface Flag<Value = unknown> extends FlagText {
  type: 'boolean' | 'string' | 'integer';
  options?: readonly string[];
  multiple?: boolean;
  required?: boolean;
  /** Never set: it carries the type of the parsed value. */
  value?: Value;
}

export interface Operand<Value = unknown> {
  description: string;
  options?: readonly string[];
  required: boolean;
  /** Never set: it carries the type of the parsed value. */
  value?: Value;
}

/** All that parsing, help and completion need to know of a command. */
export interface Definition {
  summary: string;
  description?: string;
  examples: string[];
  args: Record<string, Operand>;
  flags: Record<string, Flag>;
  /** The last operand may be repeated. */
  repeatsLast?: boolean;
}

/** The parsed values of a set of flags or operands. */
export type Values<Items> = {
  [Name in keyof Items]: Items[Name] extends Flag<infer Value> | Operand<infer Value> ? Value : never;
};

export interface Parsed<Args = Definition['args'], Flags = Definition['flags']> {
  args: Values<Args>;
  flags: Values<Flags>;
  /** All the operands. */
  argv: string[];
}

export const Flags = {
  boolean: (text: FlagText): Flag<boolean | undefined> => ({ type: 'boolean', ...text }),
  string: (text: FlagText): Flag<string | undefined> => ({ type: 'string', ...text }),
  strings: (text: FlagText): Flag<string[] | undefined> => ({ type: 'string', multiple: true, ...text }),
  integer: (text: FlagText): Flag<number | undefined> => ({ type: 'integer', ...text }),
  choice: <Choice extends string>(options: readonly Choice[], text: FlagText): Flag<Choice | undefined> => ({
    type: 'string',
    options,
    ...text,
  }),
  required: <Value>(flag: Flag<Value | undefined>): Flag<Value> => ({
    ...flag,
    value: undefined,
    required: true,
  }),
};

/** An operand that must be given. `options` lists its allowed values. */
export const required = (description: string, options?: readonly string[]): Operand<string> => ({
  description,
  options,
  required: true,
});

/** An operand that may be left out. */
export const optional = (description: string): Operand<string | undefined> => ({
  description,
  required: false,
});
