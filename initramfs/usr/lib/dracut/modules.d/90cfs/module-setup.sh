#!/bin/bash
# The dracut module that mounts a composefs root. It is included only by "dracut --add cfs".

check() {
  require_binaries chmod cp fsverity mount || return 1
  return 255
}

depends() {
  echo dracut-systemd
}

installkernel() {
  hostonly='' instmods loop erofs overlay
}

install() {
  inst_script /usr/lib/cfs/mount-root
  inst_multiple cat chmod cp fsverity ln mkdir modprobe mount mv sleep sync
  mkdir -p "${initdir?}/usr/lib/cfs/bin" "$initdir/etc/cmdline.d"
  for program in chmod cp fsverity mount; do ln -sf "$(find_binary $program)" "$initdir/usr/lib/cfs/bin/$program"; done

  inst_simple "${moddir?}/cfs-root.service" "${systemdsystemunitdir?}/cfs-root.service"
  for unit in initrd-root-fs.target initrd-switch-root.service; do
    mkdir -p "$initdir$systemdsystemunitdir/$unit.requires"
    ln -sf ../cfs-root.service "$initdir$systemdsystemunitdir/$unit.requires/"
  done

  # Any failure would open a root shell, and whoever can change the disk can cause one.
  echo 'rd.shell=0 rd.emergency=reboot' >"$initdir/etc/cmdline.d/90-cfs.conf"
}
