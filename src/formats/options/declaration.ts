// What must be said of an image option, for each type of value that one can have.

interface Common {
  /** Its line in `--help`. */
  summary: string;
  /** The first pin format that has it. Format 1 lists all its options, and later ones only those that are set. */
  pinFormat: 1 | 2 | 4 | 5;
  /** Whether it can change the tree of an image that is the source. If none does, that image keeps its bytes. */
  changesTree: boolean;
  /** The default is the option's name with dashes. */
  flag?: string;
  aliases?: string[];
  char?: string;
  /** What completion offers. */
  offers?: readonly string[];
}

/** `value` is the word that stands for the value in `--help`. */
type Valued<Type extends string> = Common & { type: Type; value: string };

type BooleanOption = Common & { type: 'boolean' };
/** `neutral` is a value that changes nothing. */
type IntegerOption = Valued<'integer'> & { range: readonly [least: number, most: number]; neutral?: number };
type ChoiceOption<Choice> = Common & { type: 'choice'; choices: readonly Choice[]; pinnedDefault?: Choice };
/** A pin records a `file` relative to itself. */
type TextOption = Valued<'text' | 'file'>;
/** A list with `choices` is a set of them. One value may hold several, with commas between. */
type ListOption = Valued<'list'> & { choices?: readonly string[] };

export type Declaration = BooleanOption | IntegerOption | ChoiceOption<string> | TextOption | ListOption;

/** The declaration that fits an option with values of that type. */
export type DeclarationOf<Value, Given = NonNullable<Value>> = [Given] extends [boolean]
  ? BooleanOption
  : [Given] extends [number]
    ? IntegerOption
    : [Given] extends [readonly string[]]
      ? ListOption
      : string extends Given
        ? TextOption
        : ChoiceOption<Given>;
