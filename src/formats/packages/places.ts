// Where package databases lie. It stands apart from their readers, because an archive's files are chosen as they pass by.

export const DPKG_PLACES = ['/var/lib/dpkg', '/usr/lib/sysimage/dpkg', '/usr/share/dpkg'];
export const RPM_PLACES = ['/usr/lib/sysimage/rpm', '/var/lib/rpm', '/usr/share/rpm'];
export const APK_PLACES = ['/lib/apk/db', '/usr/lib/apk/db'];
export const PACMAN_PLACES = [
  '/var/lib/pacman',
  '/usr/lib/sysimage/pacman',
  '/usr/lib/sysimage/lib/pacman',
  '/usr/lib/pacman',
];

/** A larger file is not read. */
export const MAX_DATABASE_MIB = 512;

const FILES = new RegExp(
  `(${[
    String.raw`dpkg/(status|diversions|(status\.d|updates)/[^/]+|info/[^/]+\.list)`,
    String.raw`rpmdb\.sqlite(-wal)?`,
    'apk/db/installed',
    'pacman/local/[^/]+/(desc|files)',
    String.raw`\.dist-info/(METADATA|RECORD)`,
    String.raw`\.egg-info/(PKG-INFO|installed-files\.txt)`,
    String.raw`node_modules/(@[^/]+/)?[^/]+/package\.json`,
  ].join('|')})$`,
);

/** Whether a reader may ask for the file at this path of an archive. */
export const mayBeOfDatabase = (path: string, size: number): boolean =>
  size <= MAX_DATABASE_MIB * 2 ** 20 && FILES.test(path);
