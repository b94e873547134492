// Parts of a script that runs in a private mount namespace, and mounts without root.

export const AS_USER = 'setpriv --reuid 65534 --regid 65534 --clear-groups';

/** The device is open to all, as most systems have it, in this namespace alone. */
export const OPEN_DEVICE = `mkdir -p device; mount -t tmpfs tmpfs device
mknod -m 666 device/fuse c 10 229; mount --bind device/fuse /dev/fuse;`;
