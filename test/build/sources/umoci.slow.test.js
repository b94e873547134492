// A layout that umoci makes, against umoci's own unpacking.
import { checkedObjects } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const UMOCI = `umoci init --layout layout; umoci new --image layout:v1
  layer() { umoci unpack --image layout:v1 bundle; (cd bundle/rootfs; eval "$1"; touch -d @1700000000 .); umoci repack --image layout:v1 bundle; rm -rf bundle; }
  layer 'mkdir -p etc old/sub opaque; seq 100 > etc/keep; seq 200 > etc/drop; seq 300 > old/sub/file; seq 400 > opaque/hidden; ln etc/keep etc/link; ln -s etc sym; setfattr -n user.k -v 0xff00 etc/keep'
  layer 'rm -r etc/drop old sym; seq 500 > old; mkdir sym; chmod 700 etc; mknod null c 1 3'
  mkdir fresh; seq 600 > fresh/new; umoci insert --opaque --image layout:v1 fresh /opaque
  umoci unpack --image layout:v1 bundle
`;

needs(
  'root',
  'umoci',
  'skopeo',
  'setfattr',
  'zstd',
)("a layout of several layers matches umoci's own unpacking, in each form that skopeo writes", async (t) => {
  const w = workspace(t);
  await w.sh(`${UMOCI}
    copy() { skopeo --insecure-policy copy -q "$@"; }
    copy oci:layout:v1 oci-archive:archive.tar:localhost/app:v1; gzip -k archive.tar
    copy --dest-compress-format zstd oci:layout:v1 oci:zstd:v1; copy oci:layout:v1 docker-archive:docker.tar`);
  t.like(await w.run('cfs diff oci:layout:v1 bundle/rootfs --hardlinks'), { exitCode: 0, stdout: '' });
  const expected = await w.ok('cfs build bundle/rootfs image --store from-tree');
  for (const source of [
    'layout',
    'archive.tar',
    'archive.tar:v1',
    'archive.tar.gz:localhost/app:v1',
    'zstd:v1',
  ])
    t.is(await w.ok(`cfs digest oci:${source}`), expected, source);

  await w.ok('cfs build oci:layout:v1 image --store from-oci');
  t.deepEqual(checkedObjects(w.path('from-oci')), checkedObjects(w.path('from-tree')));
  await w.fails('cfs digest oci:docker.tar', 2, /Docker's format/);
  await w.fails('cfs digest archive.tar', 0, /write oci-archive:PATH/);
  await w.fails('cfs digest docker.tar', 0, /taken as plain files; write docker-archive:PATH/);
  for (const command of [
    'cfs digest oci-archive:archive.tar:v1',
    'cat archive.tar.gz | cfs digest oci-archive:-',
    'cfs digest docker-archive:docker.tar',
    'cat docker.tar | cfs digest docker-archive:-:@0',
  ])
    t.is(await w.sh(command), expected, command);
});
