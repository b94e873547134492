// A FUSE mount applies each mount option, or refuses it.
import { AS_USER, OPEN_DEVICE } from './ordinary-user.js';
import { mirrored, withFuse } from '../../helpers/serving.js';

const SHOWN = 'nosuid nodev noexec sync dirsync nosymfollow noatime nodiratime relatime lazytime'.split(' ');

/** By option, the options that the kernel shows for the mount, or the error. */
async function tryEach(t, options, mounter, unmount) {
  const { w } = await mirrored(t, 1);
  const { env } = w.unprivileged();
  w.write(
    'each',
    `for option in ${options.join(' ')}; do
      if cfs mount image mnt --store objects --fuse --log log -o $option 2>error; then findmnt -no OPTIONS mnt; ${unmount} mnt
      else echo "refused: $(cat error) $(findmnt mnt)"; fi
    done`,
  );
  const output = await w.unshared(`${OPEN_DEVICE} chown 65534 mnt; ${mounter} bash -eu each`, { env });
  const lines = output.split('\n').filter((line) => /^(ro,|refused)/.test(line));
  t.is(lines.length, options.length, output);
  return Object.fromEntries(options.map((option, index) => [option, lines[index]]));
}

const withTools = withFuse('fusermount3', 'setpriv', 'findmnt');

withTools('root gets every option', async (t) => {
  const results = await tryEach(t, SHOWN, '', 'umount');
  for (const option of SHOWN) t.true(results[option].split(',').includes(option), results[option]);
});

withTools('through fusermount3, an option is applied or refused by name', async (t) => {
  const results = await tryEach(t, SHOWN, AS_USER, 'fusermount3 -u');
  for (const option of SHOWN)
    t.regex(results[option], new RegExp(`^ro.*,${option}(,|$)|^refused: .*'${option}'.* $`));
  for (const option of ['nosuid', 'nodev', 'noexec', 'sync', 'dirsync', 'noatime', 'relatime'])
    t.regex(results[option], /^ro,/);
});

withTools('through fusermount3, suid and dev are refused unless a later option undoes them', async (t) => {
  const results = await tryEach(t, ['suid', 'dev', 'suid,nosuid'], AS_USER, 'fusermount3 -u');
  t.regex(results.suid, /^refused: .*"suid"/);
  t.regex(results.dev, /^refused: .*"dev"/);
  t.regex(results['suid,nosuid'], /^ro,nosuid/);
});

withTools('in a user namespace, dev is refused', async (t) => {
  const { dev } = await tryEach(t, ['dev'], `${AS_USER} unshare -Urm`, 'umount');
  t.regex(dev, /^refused: .*"dev".*user namespace/);
});
