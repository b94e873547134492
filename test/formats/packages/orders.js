// Seeded pairs of versions, which differ in few parts so that the later rules are reached, and their order by a judge.
import { PACKAGE_MANAGERS } from '../../../dist/formats/packages/inventory.js';
import { seeded } from '../../helpers/random.js';

const NUMBER = '0 1 2 9 10 01 00 010 4294967296';

/** A version takes one word from each list in turn. `#` is a number, and `?` is nothing. */
const SHAPES = {
  dpkg: ['? ? 0: 1: 10:', '#', ...Array(4).fill('? .# # . + ~ ~~ a Z rc -'), '-# -#', '? ? .# ~ +b# a'],
  rpm: ['? ? 0: 1: 10:', '# a', ...Array(4).fill('? .# # . _ + ~ ^ a Z rc'), '-#', '? ? .# ~ ^ .fc#'],
  pacman: ['? ? 0: 1: 10:', '# a r#', ...Array(4).fill('? ? .# # . _ + ~ a Z rc'), '-#', '? .#'],
  apk: [
    '#',
    ...Array(2).fill('? .#'),
    '? ? a z',
    ...Array(2).fill('? ? ? _alpha _beta# _pre _rc _rc# _cvs _svn _git# _hg _p _p#'),
    '? ? ? ~0a ~f ~10',
    '? -r#',
  ],
  python: [
    '? ? v 0! 1!',
    '#',
    ...Array(2).fill('? .#'),
    '? ? ? a a# .alpha# b# -beta.# c# RC# pre# _preview',
    '? ? ? -# .post# post -r# .rev#',
    '? ? .dev# dev',
    '? ? +# +a +a.# +A-b +#_a',
  ],
  npm: [
    '? v',
    '0. 1. 10.',
    '0. 9. 10.',
    '0 1',
    '? -0 -9 -10 -a -B -a-b -1a --',
    '? ? .0 .9 .10 .a',
    '? +b.1',
  ],
};

export function pairsOf(manager, count) {
  const random = seeded(1);
  const pick = (list) => random.pick(list.split(' '));
  const word = (list) =>
    pick(list)
      .replace('?', '')
      .replace(/#/g, () => pick(NUMBER));
  const shape = SHAPES[manager];
  return Array.from({ length: count }, () => {
    const first = shape.map(word);
    const second = first.map((old, at) => (random.chance(0.25) ? word(shape[at]) : old));
    return [first.join(''), second.join('')];
  });
}

/** A script that prints a judge's answer for each pair in the file `pairs`. */
export const eachPair = (command) => `while read -r a b; do ${command}; done <pairs`;

/** The answers of a script, as lines `A B ORDER`. A pair that it calls invalid is left out. */
export async function judged(w, pairs, script) {
  w.write('pairs', pairs.map((pair) => `${pair.join(' ')}\n`).join(''));
  const answers = (await w.sh(script)).split('\n');
  return pairs.flatMap((pair, at) => (answers[at] === 'invalid' ? [] : `${pair.join(' ')} ${answers[at]}`));
}

/** The first few of those lines that we answer in another way. */
export const disputed = (manager, lines) =>
  lines
    .filter((line) => {
      const [a, b, order] = line.split(' ');
      return (
        Math.sign(PACKAGE_MANAGERS[manager].compare(a, b)) !==
        ({ '<': -1, '=': 0, '>': 1 }[order] ?? Number(order))
      );
    })
    .slice(0, 10);
