import test from 'ava';
import { searcher } from '../../dist/base/regex/javascript.js';
import { digest, Tree } from '../../dist/index.js';
import { seeded } from '../helpers/random.js';

const PIECES =
  String.raw`a a b b / . . * + ? *? | ( ( ) ) ) (?: (?= (?! (?<= (?<! (?<n> \k<n> \1 \2 ^ $ \b \B \d \W \s [ab] [^a] [] [^] [\w-/] {2} {1,2} {2,} {,2} ] { \x61 \u00e9 \cA \8 \0 \z 😀`.split(
    ' ',
  );

test('a search finds what RegExp finds', (t) => {
  const { below, pick } = seeded(1);
  const some = (items, most) => Array.from({ length: below(most) }, () => pick(items)).join('');
  const wrong = [];
  let found = 0;
  for (let round = 0; round < 30_000; round++) {
    const source = some(PIECES, 10);
    let native;
    try {
      native = new RegExp(source, 's');
    } catch {
      continue;
    }
    const search = searcher(source);
    for (let count = 0; count < 8; count++) {
      const text = some([...'aaabb/1 \né😀z'], 7);
      found += Number(native.test(text));
      if (search(text) !== native.test(text)) wrong.push([source, text]);
    }
  }
  t.deepEqual(wrong.slice(0, 5), []);
  t.true(found > 5000);
});

test('no pattern takes exponential time', async (t) => {
  const tree = new Tree().addFile(`${'a'.repeat(200)}b`, '');
  const entries = async (pattern) => (await digest(tree, { excludeRegexes: [pattern] })).entries;
  for (const pattern of ['^(a+)+$', '^(a|aa)*c', '(.*a){30}c', '^(a?){200}a{200}$'])
    t.is(await entries(pattern), 2, pattern);
  t.is(await entries('^(?!b)(a+)\\1b'), 1);
  await t.throwsAsync(entries('^(a+)+\\1$'), {
    code: 'INVALID_OPTION',
    message: /more steps than the limit on \/a+/,
  });
});
