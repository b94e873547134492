// Archives that GNU tar and bsdtar read, and ours as they read it.
import { digest } from '../../../dist/index.js';
import { needs } from '../../helpers/needs.js';
import { pythonTar } from '../../helpers/python-tar.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';

needs(
  'python3',
  'bzip2',
  'xz',
  'lz4',
)('other compressions, padded numbers and a missing end give the same tree', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'plain', [{ name: 'LZIP\x01', data: 'abc' }]);
  await pythonTar(w, 'padded', [
    { name: 'LZIP\x01', data: 'abc', pax_headers: { size: '3'.padStart(20, '0'), uid: '0'.repeat(30) } },
  ]);
  await w.sh(
    'bzip2 <plain >bz; xz --format=lzma <plain >lzma; lz4 <plain >lz4; head -c 1024 plain >open; head -c 514 plain >cut',
  );
  const of = async (name, options) => (await digest(w.path(name), options)).digest;
  for (const name of ['padded', 'bz', 'lzma', 'lz4']) t.is(await of(name), await of('plain'), name);
  await t.throwsAsync(of('open'), { message: /may be truncated.*pass --allow-missing-end$/ });
  t.is(await of('open', { allowMissingEnd: true }), await of('plain'));
  await t.throwsAsync(of('cut', { allowMissingEnd: true }), { message: /is truncated/ });
});

needs('python3')('an xattr in no Linux namespace stays, with advice that removes just it', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'mac', [
    { name: 'f', pax_headers: { 'SCHILY.xattr.com.apple.provenance': 'a', 'SCHILY.xattr.user.kept': 'b' } },
  ]);
  const { stdout, stderr } = await w.run('cfs dump mac');
  t.regex(stdout, /com.apple.provenance=a/);
  const advised = await w.run(`cfs dump mac ${/--exclude-xattr\S+/.exec(stderr)[0]}`);
  t.deepEqual([advised.stderr, advised.stdout.split(' ').slice(-2)], ['', ['-', 'user.kept=b']]);
});

needs(
  'root',
  'setfacl',
  'bsdtar',
)('every unpacker restores the ACLs of an export', async (t) => {
  const w = workspace(t);
  const expected =
    await w.sh(`mkdir -p tree/d; echo secret >tree/f; chmod 600 tree/f; setfacl -m u:1234:rw,g:7:r tree/f; setfacl -m d:u:1234:rx tree/d
    cfs build tree image >/dev/null; cfs export image out.tar --format tar; cd tree; getfacl -n f d`);
  for (const unpack of ['bsdtar --acls --xattrs', 'tar --acls', "tar --xattrs --xattrs-include='*'"])
    t.is(
      await w.sh(`rm -rf out; mkdir out; ${unpack} -xpf out.tar -C out; cd out; getfacl -n f d`),
      expected,
      unpack,
    );
  t.is((await digest(w.path('out.tar'))).digest, (await digest(w.path('image'))).digest);
});

needs('tar')('a sparse file that is cut short leaves no descriptor open', async (t) => {
  const w = workspace(t);
  w.write(
    'fail.mjs',
    `import { readdirSync } from 'node:fs'; import { build } from '${PROJECT}/dist/index.js';
    for (const _ of [1, 2, 3]) await build('cut', 'image', { store: 'store' }).catch(() => console.log(readdirSync('/proc/self/fd').length));`,
  );
  const counts = await w.sh(
    'seq 99999 >f; truncate -s 2M f; seq 99999 >>f; tar -Scf whole f; head -c 900000 whole >cut; node fail.mjs | tail -2',
  );
  t.regex(counts, /^(\d+)\n\1$/);
});
