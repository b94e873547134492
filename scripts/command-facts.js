// What the command reference and the man page both say, in Markdown.
import { imageFlags } from '../dist/cli/arguments/image-flags.js';

export const INTRODUCTION = [
  'Results go to standard output. Messages and progress go to standard error. The exit status is 0 for success, 1 for a difference or a failed verification, and 2 when the command could not do its job.',
  'With `--json`, a command prints the result that the [library](library.md) returns, and prints an error as `{"error": {"code", "message", ...}}`.',
  'In a printed file name, any byte that is not part of a visible UTF-8 character is written with the [escapes of a dump](sources.md#dumps), such as `\\xff`. You can type a path inside an image in the same way.',
  'If the program that reads the output closes the pipe, the command ends without a message. If that cut an image or an export short, the command ends with the status of SIGPIPE.',
];

export const VARIABLES = [
  [
    '`SOURCE_DATE_EPOCH`',
    'The default for `--clamp-mtime`. Ignored for a source that is an image, with a pin, and by `mkcomposefs`.',
  ],
  ['`CFS_PARSE_STRICT`', 'If set, small irregularities in a [dump](sources.md#dumps) are errors.'],
  [
    '`CFS_KEY_PASSPHRASE`',
    "For `cfs sign` and `cfs seal`: the passphrase of an encrypted key, or a PKCS #11 token's PIN.",
  ],
  [
    '`CFS_SIGN_HASH`',
    'Set by `cfs sign` for a `--signer` program: the hash to sign with, `sha256` or `sha512`.',
  ],
  [
    '`CFS_FETCH_TOKEN`',
    'A bearer token with which `store fetch` and `mount --from` [fetch objects](stores.md#fetching).',
  ],
  ['`REGISTRY_AUTH_FILE`', 'The only file to read [registry logins](registries.md#logins) from.'],
  [
    '`XDG_RUNTIME_DIR`, `XDG_CONFIG_HOME`, `DOCKER_CONFIG`, `HOME`',
    'The directories in which registry logins and settings are otherwise looked for.',
  ],
  [
    '`CONTAINERS_REGISTRIES_CONF`',
    'The [registries.conf](registries.md#mirrors-and-blocked-registries) file to read instead of the usual one and its drop-ins.',
  ],
  ['`CONTAINERS_REGISTRIES_CONF_OVERRIDE`', 'One more such file, which is read last.'],
  [
    '`http_proxy`, `https_proxy`, `all_proxy`, `no_proxy`',
    'The [proxies](network.md#proxies) to use, and the hosts to reach without one. Upper-case names work too.',
  ],
  [
    '`SSL_CERT_FILE`, `SSL_CERT_DIR`, `NODE_EXTRA_CA_CERTS`',
    'More [certificate authorities](network.md#tls) to trust.',
  ],
  ['`TMPDIR`', 'The directory for temporary files, such as a copy of input that cannot be read in one pass.'],
  [
    '`CFS_ENGINE`',
    '`portable` turns off the [addon](installing.md#with-no-addon), our compiled C code. `native` makes a missing addon an error.',
  ],
  ['`CFS_ADDON`', 'The path of the addon file to load. The standalone executable ignores it.'],
  ['`NO_COLOR`', 'If set, output has no colour.'],
  ['`TERM`', 'If `dumb`, results have no colour and no progress bar is shown.'],
  ['`DEBUG`', 'If set, errors are printed with a stack trace.'],
];

export const takesImageFlags = ({ flags }) => 'min-version' in flags;

export const ownFlags = (command) =>
  Object.entries(command.flags).filter(([key]) => !(takesImageFlags(command) && key in imageFlags));

/** How a flag is written, and what it does. */
export function describeFlag([name, { char, type, helpValue, options, summary, multiple, aliases }]) {
  const value = type === 'boolean' ? '' : ` ${helpValue ?? options.join('|')}`;
  const notes = [
    summary,
    ...(multiple && !summary.includes('repeat') ? ['May be repeated'] : []),
    ...(aliases ? [`Also written \`--${aliases}\``] : []),
  ];
  return [`${char ? `-${char}, ` : ''}--${name}${value}`, `${notes.join('. ')}.`];
}
