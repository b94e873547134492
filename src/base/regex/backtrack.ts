// Matches what no automaton can: lookarounds, atomic groups and references. It gives up before it takes long.
import { includes, isAt, OUTSIDE, type Pattern } from './pattern.js';

const MAX_STEPS = 2_000_000;

/** Says whether the rest matches from that position. */
type Rest = (at: number) => boolean;

type Repeat = Pattern & { kind: 'repeat' };

function groupsIn(pattern: Pattern): number[] {
  const inner = 'items' in pattern ? pattern.items : 'item' in pattern ? [pattern.item] : [];
  return [...(pattern.kind === 'group' ? [pattern.number] : []), ...inner.flatMap(groupsIn)];
}

const knownGroups = new WeakMap<Pattern, number[]>();

class Attempt {
  private steps = 0;
  private groups: (string | undefined)[] = [];

  constructor(private readonly text: string) {}

  /**
   * Whether the pattern matches at `at`, and `rest` after it. `way` is -1 inside a lookbehind, which is matched from
   * its end.
   */
  match(pattern: Pattern, at: number, way: number, rest: Rest): boolean {
    if (++this.steps > MAX_STEPS) throw new RangeError('too many steps');
    switch (pattern.kind) {
      case 'set':
        return includes(pattern.ranges, this.code(way > 0 ? at : at - 1)) && rest(at + way);
      case 'place':
        return isAt(pattern.place, this.code(at - 1), this.code(at)) && rest(at);
      case 'choice':
        return pattern.items.some((item) => this.match(item, at, way, rest));
      case 'sequence': {
        const { items } = pattern;
        const from = (index: number, next: number): boolean =>
          index === items.length
            ? rest(next)
            : this.match(items.at(way > 0 ? index : ~index)!, next, way, (end) => from(index + 1, end));
        return from(0, at);
      }
      case 'repeat':
        return pattern.item.kind === 'set'
          ? this.repeatSet(pattern, at, way, rest)
          : this.repeat(pattern, 0, at, way, rest);
      case 'group':
        return this.match(pattern.item, at, way, (end) =>
          this.withGroups([pattern.number], this.text.substring(at, end), () => rest(end)),
        );
      case 'reference': {
        const text = this.groups[pattern.number] ?? (pattern.failsIfUnset ? undefined : '');
        const end = at + way * (text?.length ?? 0);
        return end >= 0 && this.text.substring(at, end) === text && rest(end);
      }
      default: {
        const { groups } = this;
        let end = at;
        const inner = pattern.kind === 'atomic' ? way : pattern.isBehind ? -1 : 1;
        const isFound = this.match(pattern.item, at, inner, (reached) => {
          end = reached;
          return true;
        });
        const isNegated = pattern.kind === 'look' && pattern.isNegated;
        if (isFound !== isNegated && rest(pattern.kind === 'atomic' ? end : at)) return true;
        this.groups = groups;
        return false;
      }
    }
  }

  private code(at: number): number {
    return at >= 0 && at < this.text.length ? this.text.charCodeAt(at) : OUTSIDE;
  }

  private withGroups(numbers: number[], text: string | undefined, rest: () => boolean): boolean {
    const { groups } = this;
    this.groups = [...groups];
    for (const number of numbers) this.groups[number] = text;
    if (rest()) return true;
    this.groups = groups;
    return false;
  }

  /** Matches a repeated set of characters in a loop, so that `.*` needs no stack. */
  private repeatSet({ item, min, max, isLazy }: Repeat, at: number, way: number, rest: Rest): boolean {
    let most = 0;
    while (most < max && this.match(item, at + way * most, way, () => true)) most++;
    for (let tried = 0; tried <= most - min; tried++)
      if (rest(at + way * (isLazy ? min + tried : most - tried))) return true;
    return false;
  }

  private repeat(pattern: Repeat, count: number, at: number, way: number, rest: Rest): boolean {
    const { item, min, max, isLazy } = pattern;
    if (!knownGroups.has(item)) knownGroups.set(item, groupsIn(item));
    const again = (): boolean =>
      count < max &&
      this.withGroups(knownGroups.get(item)!, undefined, () =>
        this.match(
          item,
          at,
          way,
          (end) => (end !== at || count < min) && this.repeat(pattern, count + 1, end, way, rest),
        ),
      );
    return count < min ? again() : isLazy ? rest(at) || again() : again() || rest(at);
  }
}

/** Whether the pattern matches all of the text from `start`. Undefined if that takes too many steps, or too deep a stack. */
export function backtrack(pattern: Pattern, text: string, start = 0): boolean | undefined {
  try {
    return new Attempt(text).match(pattern, start, 1, (end) => end === text.length);
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
