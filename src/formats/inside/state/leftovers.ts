// What an installation leaves behind, and is told by its path: logs, ids, keys, seeds and caches.
import type { Aspect, FileFormat } from '../format.js';
import { BUILD_TIME } from '../strings.js';
import { compareTexts } from '../text.js';

/** No rule that goes by paths touches anything outside these, so only they need be searched. */
export const STATE_DIRECTORIES = ['/etc', '/usr/etc', '/var/log', '/var/cache/ldconfig', '/var/lib/dbus'];

/** Every file of this table lies below one of these. */
export const LEFTOVER_DIRECTORIES = ['/etc', '/usr/etc', '/var', '/usr/lib/sysimage', '/usr/share/rpm'];

const LOGGED: Aspect = { id: 'log', what: 'what the build logged', fix: 'empty the logs as the last step' };
const LOG_TIMES: Aspect = { ...LOGGED, id: 'log-time', what: "the lines' times", isNoise: true };
const MACHINE_ID: Aspect = {
  id: 'machine-id',
  what: 'the random id',
  fix: 'truncate /etc/machine-id to 0 bytes, and remove /var/lib/dbus/machine-id',
};

/** 32 hex digits, and perhaps a newline. The word "uninitialized", which systemd also takes, is shorter. */
const hasId: FileFormat['recognises'] = ({ size }) => size === 32 || size === 33;
const isNotEmpty: FileFormat['recognises'] = ({ size }) => size > 0;

const HOST_KEY: Aspect = {
  id: 'ssh-host-key',
  what: 'a random private key or its public half',
  fix: 'remove the keys, which every machine with this image would share, and run ssh-keygen -A at the first boot',
};

/** Its directory is named by the machine's id, and so goes too. */
export const JOURNAL: FileFormat = {
  name: 'journal',
  noun: 'journal file',
  at: /^\/var\/log\/journal\/[\da-f]{32}(\/|$)/,
  varies: LOGGED,
  rule: { name: 'logs', always: 'left-out' },
};

export const LEFTOVERS: FileFormat[] = [
  JOURNAL,
  {
    name: 'log',
    noun: 'log',
    // runit's svlogd keeps its settings beside its logs.
    at: /^\/var\/log(?!.*\/(README[^/]{0,255}|config)$)\//s,
    recognises: isNotEmpty,
    varies: LOGGED,
    compare(a, b) {
      const findings = compareTexts(a, b);
      const aspect = findings.every((one) => one.aspect === BUILD_TIME) ? LOG_TIMES : LOGGED;
      return [{ ...findings[0], aspect }];
    },
    rule: { name: 'logs', always: 'emptied' },
  },
  {
    name: 'machine-id',
    noun: 'machine id',
    at: /^(\/usr)?\/etc\/machine-id$/,
    recognises: hasId,
    varies: MACHINE_ID,
    // On a read-only root, systemd needs the file there, to mount a new id over it.
    rule: { name: 'machine-id', always: 'emptied' },
  },
  {
    name: 'machine-id',
    noun: 'machine id',
    at: /^\/var\/lib\/dbus\/machine-id$/,
    recognises: hasId,
    varies: MACHINE_ID,
    // dbus-uuidgen refuses an empty file, and makes one that is missing.
    rule: { name: 'machine-id', always: 'left-out' },
  },
  {
    name: 'ssh-host-key',
    noun: 'SSH host key file',
    at: /^(\/usr)?\/etc\/ssh\/ssh_host_([^/]+_)?key(\.pub|-cert\.pub)?$/,
    varies: HOST_KEY,
    rule: {
      name: 'ssh-host-keys',
      always: 'left-out',
      cost: 'sshd does not start until "ssh-keygen -A" has made new keys on the machine',
    },
  },
  {
    name: 'ldconfig',
    noun: 'cache of ldconfig',
    at: /^\/var\/cache\/ldconfig\/aux-cache$/,
    varies: {
      id: 'ldconfig',
      what: "the libraries' inode numbers and ctimes",
      fix: 'remove aux-cache, and keep /etc/ld.so.cache',
    },
    rule: { name: 'ldconfig', always: 'left-out' },
  },
  {
    name: 'random-seed',
    noun: 'random seed',
    at: /^\/var\/lib\/((systemd|urandom)\/random-seed|systemd\/credential\.secret|random-seed)$/,
    recognises: isNotEmpty,
    varies: {
      id: 'random-seed',
      what: 'the random bytes',
      fix: 'remove it, since each machine makes its own',
    },
    exclusion: "--exclude-regex='^var/lib/((systemd/|urandom/)?random-seed|systemd/credential[.]secret)$'",
  },
  {
    name: 'man-db',
    noun: 'index of man-db',
    at: /^\/var\/cache\/man\/([^/]+\/)*index\.db$/,
    varies: {
      id: 'man-db',
      what: "the pages' order and mtimes",
      fix: 'remove it; man needs none, and mandb makes a new one for apropos',
    },
    exclusion: "--exclude-regex='^var/cache/man/(.*/)?index[.]db$'",
  },
  {
    name: 'apt-cache',
    noun: 'cache of apt',
    at: /^\/var\/cache\/apt\/(src)?pkgcache\.bin$/,
    varies: { id: 'apt-cache', what: "the package lists' mtimes", fix: 'run apt-get clean' },
    exclusion: "--exclude-regex='^var/cache/apt/(src)?pkgcache[.]bin$'",
  },
  {
    name: 'rpm-log-index',
    noun: "index of the log of rpm's database",
    at: /\/rpm\/rpmdb\.sqlite-shm$/,
    recognises: isNotEmpty,
    varies: {
      id: 'rpm-log-index',
      what: "SQLite's random salt and its checksums",
      fix: 'truncate it to 0 bytes; without the file, rpm cannot open its database on a read-only root',
    },
  },
  {
    name: 'rpm-database',
    noun: "file of rpm's database",
    at: /\/rpm\/(rpmdb\.sqlite(-wal)?|Packages(\.db)?|Index\.db|__db\.\d+)$/,
    recognises: isNotEmpty,
    varies: {
      id: 'rpm-database',
      what: 'the packages or their installation times',
      fix: 'set SOURCE_DATE_EPOCH when rpm installs, and keep the order of the packages fixed',
    },
  },
];
