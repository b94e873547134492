// The rooms of src/ and the parts of each. A file may import from its own part, and from what is listed before it.
// A file that lies directly in a room is a part of its own, if it is listed. The others come last.
export const HOUSE = {
  base: [],
  system: 'here loading process blake3 streams files compression engine verity stand-ins'.split(' '),
  formats: 'options tree erofs dump tar cpio pe packages ostree input inside signature'.split(' '),
  store: 'amount reader examine sharing repository inventory write references publish remove'.split(' '),
  remote: 'http registry oci delta artifact fetch'.split(' '),
  build: 'cache sources profiles ostree source-table profile-table pipeline export seal'.split(' '),
  check: 'diff contents packages review pin boot inspect verify ostree sides'.split(' '),
  mount: 'kernel fuse prepare daemon'.split(' '),
  api: ['arguments'],
  cli: 'terminal text arguments commands programs'.split(' '),
};

/** These do no I/O: apart from types, they import only each other, and of Node only `util` and `buffer`. */
export const WITHOUT_IO = [
  'base',
  'formats/options',
  'formats/tree',
  'formats/erofs',
  'formats/dump',
  'formats/pe',
  'build/profiles',
  'check/diff',
];
