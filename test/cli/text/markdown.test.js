import { tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const NASTY = [
  '@EVIL #1 :+1: $EVIL$',
  '[EVIL](javascript:x) www.EVIL.example EVIL@example.com',
  '<img src=EVIL> &EVIL;',
  '`EVIL` ``EVIL',
  '| EVIL \\| EVIL\\',
  'x\n```\n# EVIL\r~~~\u2028**EVIL**',
  '````` EVIL',
];

const status = (names, version) =>
  names
    .map((name) => `Package: ${name}\nStatus: install ok installed\nVersion: ${version}${name}\n\n`)
    .join('');

/** The page as GitHub's own parser renders it. */
async function pageOf(w, before, after, flags = '') {
  w.write('a', tarOf(before));
  w.write('b', tarOf(after));
  const { stdout, exitCode } = await w.run(`cfs diff a b --markdown${flags}`, { stripFinalNewline: false });
  w.t.is(exitCode, 1);
  w.t.true(Buffer.byteLength(stdout) <= 65_536);
  return w.ok('cmark-gfm --unsafe -e table -e autolink -e strikethrough', { input: stdout });
}

const outsideCode = (html) => html.replace(/<code[^>]*>[^<]*<\/code>/g, '');

needs('cmark-gfm')('names and contents stay text', async (t) => {
  const oneLine = NASTY.filter((text) => !text.includes('\n'));
  const side = (version) => [
    { name: 'var/lib/dpkg/status', data: status(oneLine, version) + status(['kept'], 1) },
    { name: 'var/lib/dpkg/info/kept.list', data: oneLine.map((name) => `/${name}\n`).join('') },
    ...NASTY.flatMap((name) => [
      { name, mode: version === 2 ? 0o4757 : 0o644, data: `${version}\n${name}\n</details>\n/close\n` },
      { name: `link ${name}`, type: '2', linkname: version + name },
      {
        name: `${version} ${name}`,
        pax: { [`SCHILY.xattr.user.${name.replace(/[=\u2028]/g, '')}`]: 'EVIL' },
      },
    ]),
  ];
  const html = await pageOf(workspace(t), side(1), side(2), ' --patch --deny all');
  for (const part of ['Packages: 6 upgraded', 'setuid (7)', 'their package did not (6)', 'Patches', '@EVIL'])
    t.true(html.includes(part), part);
  t.notRegex(outsideCode(html), /EVIL|close/);
  t.deepEqual(
    [...new Set(html.match(/(?<=<)\w+/g))].sort().join(' '),
    'code details h3 h4 p pre summary table tbody td th thead tr',
  );
});

needs('cmark-gfm')('a flood fits the limit, and pushes out no rare privilege', async (t) => {
  const names = Array.from({ length: 3000 }, (_, at) => `EVIL${at}${'é'.repeat(30)}`);
  const side = (version) => [
    { name: 'var/lib/dpkg/status', data: status(names, version) },
    ...names.map((name) => ({ name, mode: version === 2 ? 0o4777 : 0o755 })),
    { name: 'zzz', mode: version === 2 ? 0o2755 : 0o755 },
  ];
  const html = await pageOf(workspace(t), side(1), side(2));
  t.regex(html, /setgid \(1\)[^]*<code>\/zzz</);
  t.regex(html, /Packages: 3,000 upgraded[^]*more lines did not fit[^]*<h4>Causes[^]*<h4>Size/);
  t.is(html.split('<details>').length, html.split('</details>').length);
  t.notRegex(outsideCode(html), /EVIL/);
});

needs('cmark-gfm')('check gives a page whether or not the digest has moved', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir tree; cfs pin tree --use-epoch');
  t.regex(await w.sh('cfs check --markdown | cmark-gfm'), /^<h3>The digest has not changed/);
  w.write('tree/new', Buffer.alloc(2048));
  const { stdout, exitCode } = await w.run('cfs check --markdown');
  t.is(exitCode, 1);
  t.regex(stdout, /has changed[^]*\(\+2\.0 KiB\)[^]*\+ \/new[^]*\n {2}cfs pin tree --use-epoch\n/);
  t.regex(await w.ok('cfs pin --update --markdown'), /has changed[^]*\+ \/new/);
});
