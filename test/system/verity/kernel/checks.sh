#!/bin/bash
# Runs as root inside QEMU, in a directory on ext4 with fs-verity.
here=$(dirname "$0")
cd /run/disk || exit
echo
echo "kernel $(uname -r)"

check() {
  (set -eo pipefail; eval "$2") >/run/log 2>&1
  if [ $? = 0 ]; then echo "ok $1"; else echo "not ok $1"; cat /run/log; fi
  umount mnt 2>/dev/null
}

# usage: fails STATUS PATTERN COMMAND...
fails() {
  local status=0
  "${@:3}" >/run/failed 2>&1 || status=$?
  cat /run/failed
  [ "$status" = "$1" ] && grep -qE "$2" /run/failed
}

objects_measure_as_named() {
  local count=0 digest path
  while read -r digest path; do
    [ "$digest" = "$1:$(echo "${path#"$2"/}" | tr -d /)" ] || return 1
    count=$((count + 1))
  done < <(fsverity measure "$2"/??/*)
  [ "$count" = 4 ]
}

mkdir -p tree/dir mnt
echo inline >tree/small
head -c 5000 /dev/urandom >tree/a
head -c 5000 /dev/urandom >tree/b
head -c 100 /dev/urandom >tree/dir/c
head -c 1300000 /dev/urandom >tree/dir/large

check 'the hash kernel is chosen among those that this processor has' "
  node -p 'JSON.stringify(require(\"$here/../../../../build/addon.node\").kernels())' >kernels
  grep -q avx2 kernels && ! grep -q avx512 kernels"

for hash in sha256 sha512; do
  check "$hash: build turns fs-verity on, and says so" '
    cfs build tree $hash.cfs --store $hash --hash $hash --verity require >$hash.digest 2>summary
    grep "fs-verity on 4 objects and the image" summary'
  digest=$(cat $hash.digest)
  object() { fsverity digest --compact --hash-alg=$hash "tree/$1" | sed 's|^..|&/|'; }

  check "$hash: the kernel measures each object as its name" 'objects_measure_as_named $hash $hash'
  check "$hash: the kernel measures the image as the printed digest" \
    '[ "$(fsverity measure $hash.cfs)" = "$hash:$digest $hash.cfs" ]'
  check "$hash: a mount with digest= matches the source" '
    mount.composefs -o basedir=$hash,digest=$digest $hash.cfs mnt
    grep "^composefs /run/disk/mnt overlay .*verity=require" /proc/mounts
    diff -r tree mnt'
  check "$hash: a wrong digest is refused, and nothing stays mounted" '
    fails 1 "wrong digest" mount.composefs -o basedir=$hash,digest=$(echo $digest | tr 0-9a-f 1-9a-f0) $hash.cfs mnt
    ! grep -E "erofs|composefs" /proc/mounts'
  check "$hash: a copied store has no fs-verity, and --enable-verity mends it" '
    cp -r $hash $hash-copy
    fails 1 "has no fs-verity" cfs verify $hash.cfs --store $hash-copy --require-verity
    cfs store verify $hash-copy --enable-verity | grep "4 just enabled"
    objects_measure_as_named $hash $hash-copy
    cfs mount $hash.cfs mnt --store $hash-copy --digest $hash:$digest
    diff -r tree mnt'
  check "$hash: a swapped object cannot be read, and even --quick finds it" '
    mv $hash-copy/$(object a) $hash-copy/$(object b)
    cfs mount $hash.cfs mnt --store $hash-copy --verity
    fails 1 "Input/output error" cat mnt/b
    cmp mnt/dir/c tree/dir/c
    fails 1 "should have $(object b | tr -d /)" cfs verify $hash.cfs --store $hash-copy --quick'
  check "$hash: a build replaces the swapped object" '
    cfs build tree again.cfs --store $hash-copy --hash $hash 2>&1 | grep "2 objects added, 2 reused"
    objects_measure_as_named $hash $hash-copy'
done

hash=sha256
check 'digest= on an image without fs-verity names that cause' '
  cp sha256.cfs plain.cfs
  fails 1 "plain.cfs has no fs-verity" mount.composefs -o basedir=sha256,digest=$(cat sha256.digest) plain.cfs mnt'
check 'mkcomposefs turns fs-verity on for the objects, and leaves the image alone' '
  mkcomposefs --digest-store=drop-in tree drop-in.cfs
  objects_measure_as_named sha256 drop-in
  fails 1 "No data available" fsverity measure drop-in.cfs'
check 'with --verity off, nothing has it' '
  cfs build tree off.cfs --store off --verity off
  fails 1 "No data available" fsverity measure off/$(object a)'
check 'an image that is a mount point cannot get it, and the build says so' '
  touch outer bound && mount --bind outer bound
  fails 2 "no mount point" cfs build tree bound --verity require
  cfs build tree bound --json | grep "imageHasVerity.: false"
  umount bound'
check 'fetch turns it on, and a mount checks against a pin' '
  cfs store fetch fetched sha256.cfs --from off
  objects_measure_as_named sha256 fetched
  cfs pin tree
  cfs mount sha256.cfs mnt --store fetched --pin composefs.lock.json
  diff -r tree mnt'
for key in rsa:2048 'ec -pkeyopt ec_paramgen_curve:P-256'; do
  check "${key:0:3}: the kernel takes our signature once its keyring has the certificate" '
    openssl req -x509 -newkey $key -nodes -keyout key -out cert -subj "/CN=${key:0:2}"
    rm -f signed.cfs && cp sha256.cfs signed.cfs
    cfs sign signed.cfs --key key --cert cert
    fails 1 "key not available" fsverity enable --signature=signed.cfs.sig signed.cfs
    openssl x509 -in cert -outform der | keyctl padd asymmetric "" %keyring:.fs-verity
    fsverity enable --signature=signed.cfs.sig signed.cfs'
done
check 'a signed pull turns fs-verity on, and mounts by its certificate' '
  cfs push signed.cfs oci:pushed --store sha256
  cfs pull oci:pushed pulled.cfs --store pulled --cert cert --verity require
  objects_measure_as_named sha256 pulled
  cfs mount pulled.cfs mnt --store pulled --cert cert
  grep "^composefs /run/disk/mnt overlay .*verity=require" /proc/mounts
  diff -r tree mnt'
check 'on demand with a pin: files read, and an object swapped in the store gives an I/O error' '
  cfs mount sha256.cfs mnt --store demand --from sha256 --pin composefs.lock.json --log demand.log
  grep "^composefs /run/disk/mnt overlay .*verity=require" /proc/mounts
  cmp tree/a mnt/a
  [ "$(fsverity measure demand/??/* | wc -l)" = 1 ]
  swapped=demand/$(hash=sha256 object b)
  install -D tree/a $swapped && fsverity enable $swapped
  fails 1 "Input/output error" cat mnt/b
  diff -r tree/dir mnt/dir'
check 'the portable engine turns it on through fsverity' '
  CFS_ENGINE=portable cfs build tree portable.cfs --store portable --verity require --skip-xattrs
  objects_measure_as_named sha256 portable
  [ "$(fsverity measure portable.cfs)" = "sha256:$(cat sha256.digest) portable.cfs" ]'
for method in lz4 deflate; do
  check "$method: this kernel reads a compressed export" '
    mkdir -p packed && seq 200000 | cat - tree/a >packed/large && seq 500 >packed/fragment
    cfs export packed packed.erofs --compress $method
    mount -t erofs -o ro,loop packed.erofs mnt
    diff -r packed mnt'
done
check 'measure-file does not take a digest with other parameters from the kernel' '
  cp tree/a salted && fsverity enable --salt=00 salted
  cp tree/a wide && fsverity enable --hash-alg=sha512 wide
  [ "$(composefs-info measure-file salted wide | sort -u)" = "$(object a | tr -d /)" ]'
check 'a damaged block: the kernel still has the digest, and only reading finds it' '
  file=sha256/$(object dir/large)
  block=$(filefrag -v $file | awk "/^ +0:/ { print \$4 + 0 }")
  dd if=/dev/zero of=/dev/vda bs=4096 seek=$block count=1 conv=fsync
  echo 3 >/proc/sys/vm/drop_caches
  [ "$(composefs-info measure-file $file)" = "$(object dir/large | tr -d /)" ]
  cfs verify sha256.cfs --store sha256 --quick --require-verity
  fails 1 "/dir/large" cfs verify sha256.cfs --store sha256'

echo 'all checks have run'
