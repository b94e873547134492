import test from 'ava';
import { diff } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { ROOT_LINE } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

/** A dump with the one path /p, given as its mode, uid, gid and device. */
function dumpOf(state) {
  const [mode, uid = 0, gid = 0, device = 0] = state.split(' ');
  const target = mode.startsWith('12') ? 'x' : '-';
  const line = `/p ${Number(target === 'x')} ${mode} 1 ${uid} ${gid} ${device} 0.0 ${target} - -\n`;
  return Buffer.from(ROOT_LINE + (state ? line : ''));
}

for (const [what, before, after, gains] of [
  ['a new setuid program', '', '104755', ['setuid']],
  ['a program that gets both bits', '100755', '106755', ['setuid', 'setgid']],
  ['a setuid program that loses the bit', '104755', '100755', []],
  ["a setuid program that becomes root's", '104755 7', '104755 0', ['setuid']],
  ['a setuid program that all may now run', '104750', '104755', ['setuid']],
  ['a setuid program that fewer may run', '104755', '104750', []],
  ['a setgid program with another group', '102755 0 5', '102755 0 42', ['setgid']],
  ['a setgid directory that becomes a program', '42755', '102755', ['setgid']],
  ['a file that all may now write', '100664', '100666', ['world-writable']],
  ['a shared directory that loses its sticky bit', '41777', '40777', ['world-writable']],
  ['a shared directory that gets one', '40777', '41777', []],
  ['a new symlink', '', '120777', []],
  ['a new disk', '', '60660 0 6 2048', ['devices']],
  ['/dev/null that becomes /dev/mem', '20644 0 0 259', '20644 0 0 257', ['devices']],
  ['a disk that all may now read', '60660 0 6 2048', '60664 0 6 2048', ['devices']],
  ['a new whiteout', '', '20000', []],
]) {
  test(`${what} gains ${gains.join(' and ') || 'nothing'}`, async (t) => {
    const { privileges } = await diff(dumpOf(before), dumpOf(after), { ignore: ['mode', 'owner'] });
    t.deepEqual(
      privileges.map(({ gain }) => gain),
      gains,
    );
  });
}

needs('root', 'setcap')('capabilities are told as getcap tells them, and only if they grow', async (t) => {
  const w = workspace(t);
  const cases = [
    ['', 'cap_net_raw+ep'],
    ['', 'cap_chown,cap_bpf,cap_checkpoint_restore+p'],
    ['', '-n 1000 cap_sys_admin+eip'],
    ['cap_net_raw+p', 'cap_net_raw+ep'],
    ['cap_net_raw+ep', 'cap_net_raw,cap_net_admin+ep'],
    ['-n 1000 cap_kill+ep', 'cap_kill+ep'],
    ['cap_net_raw,cap_net_admin+ep', 'cap_net_raw+ep'],
    ['cap_net_raw+ep', ''],
  ];
  const make = (path, set) => `echo >${path}; ${set && `setcap ${set} ${path}`}\n`;
  await w.sh(`mkdir a b\n${cases.map(([a, b], at) => make(`a/${at}`, a) + make(`b/${at}`, b)).join('')}`);
  const { privileges } = await w.json('cfs diff a b');
  t.deepEqual(
    privileges.map(({ path, detail }) => `b${path} ${detail}`),
    (await w.sh('getcap -n b/[0-5]')).split('\n'),
  );
});

test('a privilege shows among 5,000 added files, in a directory that is folded away', async (t) => {
  const w = workspace(t);
  const file = (at) => `/d/f${at} 0 ${at === 4321 ? '104755' : '100666'} 1 3 4 0 0.0 - - - user.k=v\n`;
  w.write('a', ROOT_LINE);
  w.write(
    'b',
    `${ROOT_LINE}/d 0 40755 2 0 0 0 0.0 - - -\n${Array.from({ length: 5000 }, (_, at) => file(at)).join('')}`,
  );
  const { stdout } = await w.run('cfs diff a b');
  t.regex(stdout, /^New privileges:\n {2}setuid +\/d\/f4321 \(new file, mode 4755, owner 3:4\)$/m);
  t.regex(stdout, /and 4,899 more world-writable paths/);
  const { changes } = await w.json('cfs diff a b');
  t.like(changes.find(({ path }) => path === '/d/f4321').entry, {
    mode: 0o4755,
    uid: 3,
    gid: 4,
    xattrs: [{ name: 'user.k', value: 'v' }],
  });
});

needs('setfacl', 'user xattrs')('an ACL that lets all write counts, whatever the mode says', async (t) => {
  const w = workspace(t);
  await w.sh('mkdir tree; touch tree/f; setfacl -m u:5:r,o::rw tree/f; cfs dump tree >open');
  w.write(
    'masked',
    w.text('open').replace(/ 100(6.)6 /, (_, some) => ` 100${some}4 `),
  );
  w.write('closed', w.text('masked').replace(/ system.posix_acl.*/, ''));
  t.not(w.text('masked'), w.text('open'));
  t.like((await w.json('cfs diff closed masked')).privileges, [{ gain: 'world-writable' }]);
});
