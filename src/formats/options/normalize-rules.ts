// The names of the rules of `--normalize`. Each rule lies with its format, in formats/inside/.

/** A pin lists them in this order, so a new one goes last. */
export const RULE_NAMES = [
  'gzip',
  'zip',
  'ar',
  'cpio',
  'pyc',
  'fontconfig',
  'ldconfig',
  'logs',
  'machine-id',
  'shadow',
  'ssh-host-keys',
] as const;

export type RuleName = (typeof RULE_NAMES)[number];
