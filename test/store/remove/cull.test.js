import test from 'ava';
import { parseCullConfig } from '../../../dist/store/remove/cull-config.js';
import { noise, objectOf } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const CONFIG =
  '# A store\n\ndir /var/cache/objects\ntag mine\nsecctx system_u:system_r:t:s0\nculltable 12\nresume_thresholds 1 2\ndebug 1\nbrun 20%\n  bcull\t10%  \nfstop 0%\n';

test('a configuration reads the same however it was saved', (t) => {
  const crlf = CONFIG.replaceAll('\n', ' \r\n');
  for (const data of [
    CONFIG,
    crlf,
    `\ufeff${CONFIG}`,
    Buffer.from(`\ufeff${crlf}`, 'utf16le'),
    CONFIG.trimEnd(),
  ]) {
    t.deepEqual(parseCullConfig(Buffer.from(data)), {
      dir: '/var/cache/objects',
      limits: { brun: 20, bcull: 10, fstop: 0 },
      nocull: false,
    });
  }
});

test('a bad configuration or limit names its cause', async (t) => {
  const w = workspace(t);
  const cases = [
    ['\nbrun 20', /conf: line 2: brun needs a whole percentage/],
    ['brun 2,5%', /line 1/],
    ['bcul 5%', /line 1: unknown setting "bcul"/],
    ['bcull 9%', /bstop < bcull < brun < 100, but they are 1%, 9% and 7%/],
    ['<<<<<<< ours', /merge conflict/],
  ];
  for (const [text, pattern] of cases) {
    w.write('conf', text);
    await w.fails('cfs store cull . --config conf', 2, pattern);
  }
  await w.fails('cfs store cull . --frun 100', 2, /frun < 100/);
  await w.fails('cfs store cull', 2, /name the store/);
});

/** Forty objects of ten pages, in order of use. The image has the first two. */
function fillScript(w, mountOptions) {
  const objects = Array.from({ length: 40 }, (_, index) => {
    w.write(`${index < 2 ? 'kept' : 'rest'}/${index}`, noise(40_960, index));
    return objectOf(noise(40_960, index));
  });
  const script = `mkdir mnt; mount -t tmpfs -o ${mountOptions} none mnt
    { cfs build kept kept.cfs --store mnt/store; cfs build rest rest.cfs --store mnt/store; cfs build rest rest.cfs --store mirror; } >/dev/null 2>&1
    use_in_order() { ${objects.map((name, index) => `touch -c -a -d @${1000 + index} mnt/store/${name};`).join(' ')} }
    use_in_order; touch -m -d @5000 mnt/store/*/*
    record() { "\${@:2}" --json > $1 || echo $? > $1.status; (cd mnt/store; ls -d ??/*) > $1.left; }\n`;
  const left = (name) =>
    w
      .text(`${name}.left`)
      .trim()
      .split('\n')
      .map((object) => objects.indexOf(object))
      .sort((a, b) => a - b);
  return { script, left, result: (name) => JSON.parse(w.text(name)) };
}

const range = (first, end) => Array.from({ length: end - first }, (_, index) => first + index);

needs('a mount namespace')(
  'on a full filesystem, the least recently used go until the run limit is passed',
  async (t) => {
    const w = workspace(t);
    const { script, left, result } = fillScript(w, 'size=2000k');
    w.write('conf', 'dir mnt/store\nbrun 25%\n');
    await w.unshared(`${script}
    record roomy cfs store cull mnt/store kept.cfs
    cat /dev/zero > mnt/filler 2>/dev/null || true
    record disabled cfs store cull mnt/store --config <(echo nocull)
    record dry cfs store cull mnt/store kept.cfs --dry-run
    record default cfs store cull mnt/store kept.cfs
    cat /dev/zero >> mnt/filler 2>/dev/null || true
    record stopped cfs store fetch mnt/store rest.cfs --from mirror
    use_in_order; record configured cfs store cull --config conf kept.cfs
    record short cfs store cull mnt/store kept.cfs --bcull 90% --brun 95%`);

    // 500 pages in all: 7% is passed by four objects, and 25% by thirteen.
    t.deepEqual(
      ['roomy', 'disabled', 'dry'].map((name) => [result(name).outcome, left(name).length]),
      [
        ['not-needed', 40],
        ['disabled', 40],
        ['culled', 40],
      ],
    );
    t.like(result('dry'), { before: { blocks: 0 }, removed: { objects: 4 } });
    t.deepEqual(left('default'), [0, 1, ...range(6, 40)]);
    t.like(result('stopped'), {
      ok: false,
      stoppedBy: 'bstop',
      missing: { objects: 4 },
      fetched: { objects: 0 },
    });
    t.deepEqual(left('configured'), [0, 1, ...range(19, 40)]);
    t.deepEqual(
      [result('short').outcome, left('short'), w.text('short.status'), w.text('stopped.status')],
      ['short', [0, 1], '1\n', '1\n'],
    );
  },
);

needs('a mount namespace')('running out of inodes culls too', async (t) => {
  const w = workspace(t);
  const { script, left, result } = fillScript(w, 'nr_inodes=100');
  await w.unshared(`${script}
    for i in {1..100}; do touch mnt/$i 2>/dev/null || true; done
    record culled cfs store cull mnt/store kept.cfs`);
  t.like(result('culled'), { outcome: 'culled', before: { inodes: 0 }, after: { inodes: 8 } });
  t.deepEqual(left('culled'), [0, 1, ...range(10, 40)]);
});
