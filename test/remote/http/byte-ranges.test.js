// Joining the ranges of a request, and reading them from a multipart answer.
import test from 'ava';
import { joinRanges, multipartRanges } from '../../../dist/remote/http/byte-ranges.js';
import { seeded } from '../../helpers/random.js';

/** Ranges in order, with gaps between them. */
function randomRanges(random) {
  let end = 0;
  return Array.from({ length: 1 + random.below(12) }, () => {
    const start = end + 1 + random.below(40);
    end = start + 1 + random.below(random.pick([3, 6000]));
    return [start, end];
  });
}

test('joined ranges cover all that is wanted, in the fewest bytes', (t) => {
  const bytesIn = (ranges) => ranges.reduce((total, [start, end]) => total + end - start, 0);
  for (let seed = 0; seed < 500; seed++) {
    const random = seeded(seed);
    const [ranges, most] = [randomRanges(random), 1 + random.below(8)];
    const joined = joinRanges(ranges, most);
    const gaps = ranges.slice(1).map(([start], index) => start - ranges[index][1]);
    const closed = gaps.sort((a, b) => b - a).slice(most - 1);
    t.deepEqual(
      {
        count: joined.length,
        bytes: bytesIn(joined),
        isInOrder: joined.every(([start], index) => index === 0 || start > joined[index - 1][1]),
        covers: ranges.every(([start, end]) => joined.some(([from, to]) => from <= start && end <= to)),
      },
      {
        count: Math.min(most, ranges.length),
        bytes: closed.reduce((total, gap) => total + gap, bytesIn(ranges)),
        isInOrder: true,
        covers: true,
      },
      `seed ${seed}`,
    );
  }
});

test('a multipart body gives its ranges, wherever its chunks end', async (t) => {
  // The data looks like the head of a part.
  const data = Buffer.alloc(80_000, '\r\n--cut\r\nContent-Range: bytes 0-1/80000\r\n\r\n');
  for (let seed = 0; seed < 100; seed++) {
    const random = seeded(seed);
    const ranges = randomRanges(random);
    const parts = ranges.flatMap(([start, end]) => {
      const fields = [`${random.pick(['Content-Range', 'content-range'])}: bytes ${start}-${end - 1}/80000`];
      fields.splice(random.below(2), 0, 'Content-Type: application/octet-stream');
      return [Buffer.from(`\r\n--cut\r\n${fields.join('\r\n')}\r\n\r\n`), data.subarray(start, end)];
    });
    const body = Buffer.concat([...parts, Buffer.from('\r\n--cut--\r\n')]);
    const longest = random.pick([8, 100, 10_000]);
    async function* chunks() {
      for (let at = 0; at < body.length;) yield body.subarray(at, (at += 1 + random.below(longest)));
    }
    const seen = [];
    let isRight = true;
    for await (const { offset, data: piece } of multipartRanges(chunks(), data.length)) {
      isRight &&= piece.equals(data.subarray(offset, offset + piece.length));
      if (seen.at(-1)?.[1] === offset) seen.at(-1)[1] += piece.length;
      else seen.push([offset, offset + piece.length]);
    }
    t.deepEqual([seen, isRight], [ranges, true], `seed ${seed}`);
  }
});
