// UKIs with several profiles, laid out as the UKI specification describes.
import test from 'ava';
import { checkBoot } from '../../../dist/index.js';
import { peFile, UKI_PARTS } from '../../helpers/uki.js';
import { workspace } from '../../helpers/workspace.js';

const [MAIN, RESCUE] = [
  ['.profile', 'ID=main\n'],
  ['.profile', 'TITLE="Rescue"\nID="rescue"\n'],
];
const STALE = ['.cmdline', `composefs=${'ab'.repeat(64)}`];
const PLAIN = ['.cmdline', 'quiet'];

async function root(t) {
  const w = workspace(t);
  await w.sh('mkdir -p root/{usr,etc,sysroot,boot/EFI/Linux}');
  const right = ['.cmdline', await w.ok('cfs digest root --profile bootc --karg')];
  const check = (sections, options) =>
    checkBoot(w.path('root'), { uki: w.write('uki', peFile(sections)), ...options });
  return { w, right, check };
}

test("a profile's own command line replaces the base one", async (t) => {
  const { right, check } = await root(t);
  for (const [sections, expected] of [
    [
      [right, MAIN, RESCUE],
      [true, true],
    ],
    [
      [right, MAIN, STALE, RESCUE],
      [false, true],
    ],
    [
      [right, MAIN, RESCUE, STALE],
      [true, false],
    ],
    [
      [STALE, MAIN, right, RESCUE, right],
      [true, true],
    ],
    [[MAIN, right], [true]],
  ]) {
    const { ok, files } = await check(sections);
    t.deepEqual(
      [ok, files.map((file) => file.digest === file.expected)],
      [!expected.includes(false), expected],
    );
  }
});

test('--sealed names the profile that boots another digest', async (t) => {
  const { w, right } = await root(t);
  w.write('root/boot/EFI/Linux/a.efi', peFile([...UKI_PARTS, right, MAIN, RESCUE, STALE]));
  const { exitCode, stdout } = await w.run('cfs check root --sealed');
  t.is(exitCode, 1);
  t.regex(
    stdout,
    /^ok: .* profile @0 \(main\) of .*\nmismatch: .* profile @1 \(rescue\) of \/boot\/EFI\/Linux\/a.efi$/m,
  );
});

test('a profile with no digest is a warning, and an error if it is the default', async (t) => {
  const { right, check } = await root(t);
  const warnings = [];
  const { files } = await check([right, MAIN, RESCUE, PLAIN], { onWarning: (text) => warnings.push(text) });
  t.deepEqual(
    files.map(({ profile }) => profile),
    [{ number: 0, id: 'main' }],
  );
  t.regex(warnings.join(), /profile @1 \(rescue\) names no composefs digest/);
  await t.throwsAsync(check([right, MAIN, PLAIN, RESCUE]), {
    message: /profile @0 \(main\): .* no composefs=/,
  });
});
