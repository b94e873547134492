// Finds the last rule that matches a path. A policy has thousands, and a directory's state serves all that it holds.
import { Automaton, MAX_SIZE, type Node, type State } from '../../../base/regex/automaton.js';
import { backtrack } from '../../../base/regex/backtrack.js';
import { OUTSIDE, sizeOf, type Pattern } from '../../../base/regex/pattern.js';

export interface Rule {
  /** Every match starts with this. The rule costs nothing until a path does. */
  prefix: string;
  /** Matches all that follows the prefix. */
  rest(): Pattern;
  /** Throws the error for a text on which the rule takes too many steps. */
  giveUp(text: string): never;
}

interface SlowRule {
  index: number;
  pattern: Pattern;
}

/** How far matching has come after some text. Many paths can go on from one cursor. */
export interface Cursor {
  readonly text: string;
  readonly state: State;
  /** In the order of their prefixes, the rules whose prefix starts with the text and goes on. */
  readonly low: number;
  readonly high: number;
  /** The rules that have begun, and that no automaton can match. */
  readonly slow: readonly SlowRule[];
}

/** The most states that all rules may take in the automaton. The rest is left to the backtracker. */
const MAX_TOTAL_SIZE = 2_000_000;

export class Matcher {
  readonly start: Cursor;
  private readonly automaton = new Automaton();
  private readonly order: number[];
  private readonly begun = new Map<number, Node | SlowRule>();
  private size = 0;

  constructor(private readonly rules: readonly Rule[]) {
    this.order = [...rules.keys()].sort((a, b) => (rules[a]!.prefix < rules[b]!.prefix ? -1 : 1));
    this.start = this.begin(
      { text: '', state: this.automaton.stateOf([]), low: 0, high: rules.length, slow: [] },
      0,
    );
  }

  advance(from: Cursor, more: string): Cursor {
    const text = from.text + more;
    let { state, low, high, slow } = from;
    let at = 0;
    for (; at < more.length && low < high; at++) {
      const [code, depth] = [more.charCodeAt(at), from.text.length + at];
      state = this.automaton.step(state, code);
      low = this.firstFrom(code, depth, low, high);
      high = this.firstFrom(code + 1, depth, low, high);
      if (low < high && this.prefixAt(low).length === depth + 1)
        ({ state, low, slow } = this.begin({ text, state, low, high, slow }, depth + 1));
    }
    return { text, state: this.automaton.run(state, more, at), low, high, slow };
  }

  /** The index of the last rule that matches the text, or -1. */
  last({ text, state, slow }: Cursor): number {
    let last = this.automaton.accepted(state);
    for (const { index, pattern } of slow) {
      const rule = this.rules[index]!;
      if (index > last && (backtrack(pattern, text, rule.prefix.length) ?? rule.giveUp(text))) last = index;
    }
    return last;
  }

  private prefixAt(place: number): string {
    return this.rules[this.order[place]!]!.prefix;
  }

  private firstFrom(code: number, depth: number, first: number, end: number): number {
    let low = first;
    for (let high = end; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.prefixAt(middle).charCodeAt(depth) < code) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Takes in the rules whose prefix ends at that depth. */
  private begin(cursor: Cursor, depth: number): Cursor {
    const [nodes, slow] = [[...cursor.state.nodes], [...cursor.slow]];
    let { low } = cursor;
    for (; low < cursor.high && this.prefixAt(low).length === depth; low++) {
      const begun = this.begun.get(this.order[low]!) ?? this.compile(this.order[low]!);
      if ('pattern' in begun) slow.push(begun);
      else nodes.push(begun);
    }
    const state = this.automaton.stateOf(nodes, depth === 0 ? OUTSIDE : cursor.text.charCodeAt(depth - 1));
    return { ...cursor, state, low, slow };
  }

  private compile(index: number): Node | SlowRule {
    const pattern = this.rules[index]!.rest();
    const size = sizeOf(pattern);
    const fits = size <= MAX_SIZE && (this.size += size) <= MAX_TOTAL_SIZE;
    const begun = fits ? this.automaton.add(pattern, index) : { index, pattern };
    this.begun.set(index, begun);
    return begun;
  }
}
