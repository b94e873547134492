// Suggests the command or flag that a mistyped word was meant to be.
import { closest, distance } from 'fastest-levenshtein';

/** The text " (did you mean X?)", or an empty one if no known word is close. */
export function suggestion(word: string, known: string[]): string {
  const nearest =
    known.find((name) => name.endsWith(` ${word}`)) ?? (known.length > 0 ? closest(word, known) : '');
  return nearest.endsWith(` ${word}`) || distance(word, nearest) <= 2 ? ` (did you mean ${nearest}?)` : '';
}
