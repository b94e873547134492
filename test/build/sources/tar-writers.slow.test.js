// Archives as GNU tar, bsdtar and Python write them, against the trees that they unpack to.
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const RICH_TREE = String.raw`mkdir -p tree/dir; cd tree
  long=$(printf 'x%.0s' {1..120}); mkdir -p $long/$long; echo deep > $long/$long/$long; ln -s $long/$long/$long long-link
  head -c 700000 /dev/urandom > big; ln big dir/$long; echo odd > $'\xff\xfe=%'; mkfifo fifo; mknod block b 259 70000
  truncate -s 40M sparse; for i in {1..30}; do echo $i | dd of=sparse bs=1M seek=$i conv=notrunc status=none; done
  truncate -s 9000 hole; echo owned > owned; chown 3000000000:70000 owned; chmod 4750 owned
  setfattr -n security.capability -v 0x0100000200200000ff0000000000000000000000 owned; setfattr -n 'user.a=b%25 c' -v 0x000aff big
  setfacl -m u:54321:r-x,g:54322:rw- big; setfacl -d -m u:54321:rwx dir
  touch -d @1700000000.000000001 big; touch -d @-86400 hole; touch -d @9000000000 fifo; cd ..
`;
const GNU = "tar --numeric-owner --xattrs --xattrs-include='*' --acls";

const WRITERS = {
  'GNU tar, pax': `${GNU} --format=pax -S`,
  'GNU tar, pax with sparse 0.0': `${GNU} --format=pax -S --sparse-version=0.0`,
  'GNU tar, pax with sparse 0.1': `${GNU} --format=pax -S --sparse-version=0.1`,
  'GNU tar, pax with ACLs as text only': 'tar --acls --format=pax',
  'GNU tar, pax with a global header': 'tar --format=pax --pax-option=gid=77',
  'GNU tar, gnu': 'tar --format=gnu -S',
  'GNU tar, ustar': "tar --format=ustar --exclude='x*' --exclude={long-link,owned,hole,fifo}",
};

for (const [title, create] of Object.entries(WRITERS)) {
  needs(
    'root',
    'setfattr',
    'setfacl',
  )(`an archive from ${title} has the digest of its unpacked tree`, async (t) => {
    const w = workspace(t);
    await w.sh(
      `${RICH_TREE} ${create} -cf archive -C tree . 2>/dev/null; mkdir out; ${GNU} -xpf archive -C out 2>/dev/null`,
    );
    t.like(await w.run('cfs diff archive out --hardlinks --all'), { exitCode: 0, stdout: '' });
  });
}

// bsdtar's own unpacking adds a second, still encoded, copy of an oddly named xattr, so the source is the measure.
needs(
  'root',
  'setfattr',
  'setfacl',
  'bsdtar',
)('an archive from bsdtar has the digest of the tree that it was made from', async (t) => {
  const w = workspace(t);
  await w.sh(`${RICH_TREE} bsdtar --format=pax --xattrs --acls -cf archive -C tree . 2>/dev/null`);
  t.like(await w.run('cfs diff archive tree --hardlinks --all'), { exitCode: 0, stdout: '' });
});

for (const format of ['PAX', 'GNU']) {
  needs(
    'root',
    'setfattr',
    'setfacl',
    'python3',
  )(`an archive from Python's tarfile, ${format}, has the digest of its unpacked tree`, async (t) => {
    const w = workspace(t);
    const script = `import tarfile\nwith tarfile.open("archive", "w", format=tarfile.${format}_FORMAT) as tar: tar.add("tree", ".")`;
    await w.sh(`${RICH_TREE} python3 -c '${script}'; mkdir out; ${GNU} -xpf archive -C out 2>/dev/null`);
    t.like(await w.run('cfs diff archive out --hardlinks --all'), { exitCode: 0, stdout: '' });
  });
}
