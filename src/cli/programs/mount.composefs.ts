// The program mount.composefs, the helper that mount(8) runs for `-t composefs`.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { getopt, helpText } from '../arguments/getopt.js';
import { parseMountOptions } from '../arguments/mount-options.js';
import { printLines, tell } from '../terminal/output.js';
import { runMain } from '../terminal/program.js';
import { enterMountNamespace } from '../../mount/kernel/mount.js';
import { parseGenericOptions, unknownOption } from '../../mount/kernel/options.js';
import type { MountResult } from '../../mount/prepare/kernel-mount.js';
import { mount } from '../../api/mount.js';

const OPTIONS = {
  options: { short: 'o', value: 'LIST', help: 'Mount options, separated by commas' },
  types: { short: 't', value: 'TYPE', help: 'The filesystem type, which must be composefs' },
  'read-only': { short: 'r', help: 'The same as -o ro' },
  'read-write': { short: 'w', help: 'The same as -o rw' },
  sloppy: { short: 's', help: 'Warn about unknown mount options instead of failing' },
  fake: { short: 'f', help: 'Check the options, and mount nothing' },
  'no-mtab': { short: 'n', help: 'Ignored; accepted because mount(8) may pass it' },
  verbose: { short: 'v', help: 'Say what was mounted' },
  namespace: {
    short: 'N',
    value: 'NS',
    help: 'Mount in this mount namespace, given as a path or a process id',
  },
  help: { short: 'h', help: 'Show this help' },
};

const ABOUT = [
  'Mount a composefs image. The data of each file (its object) comes from a store directory.',
  '',
  'Mount options (a backslash escapes a comma or a colon):',
  '  basedir=A[:B...]         The store directories, searched in order (required)',
  '  digest=HEX               The digest that the image must have; implies verity',
  '  verity                   Have the kernel check each object against the digest that the image records',
  '  tryverity                Like verity, but mount without the check if the kernel is too old for it',
  '  upperdir=DIR,workdir=DIR Make the mount writable, and keep the changes in upperdir',
  '  idmap=PATH               Map file owners through this user namespace',
  '  from=URL                 Fetch a missing object when its file is first opened; repeat it to add mirrors',
  '  prefetch, record=FILE, log=FILE, config=FILE   With from=, the same as those flags of "cfs mount"',
  '  ro, rw, nosuid, ...      As in mount(8)',
];

const help = (): string[] =>
  helpText('mount.composefs [-t composefs] [-o OPTIONS] IMAGE DIR', ABOUT, OPTIONS, [
    'mount.composefs -o basedir=objects image.cfs /mnt',
    'mount -t composefs -o basedir=/srv/objects,verity /srv/image.cfs /mnt',
  ]);

void runMain('mount.composefs', async (args, signal) => {
  const parsed = getopt(args, OPTIONS);
  if (parsed.has('help')) return printLines(help(), {}).then(() => 0);
  const [image, directory, ...extra] = parsed.operands;
  const type = parsed.last('types') ?? 'composefs';
  if (image === undefined || directory === undefined || extra.length > 0)
    throw invalidOption('it takes an IMAGE and a DIR; see --help');
  if (type !== 'composefs') throw invalidOption(`it mounts only the type composefs, not "${showText(type)}"`);

  const options = parseMountOptions([
    ...parsed.all('options'),
    parsed.has('read-write') ? 'rw' : '',
    parsed.has('read-only') ? 'ro' : '',
  ]);
  const { unknown } = parseGenericOptions(options.options);
  for (const option of unknown) {
    // -s forgives unknown options, except these: to ignore one would
    // mount with less checking, or not do what was asked at all.
    if (!parsed.has('sloppy') || /verity|digest|^remount$/i.test(option)) throw unknownOption(option);
    tell(`mount.composefs: warning: ignoring the unknown option "${showText(option)}"`);
  }
  if (parsed.has('fake')) return 0;

  const namespace = parsed.last('namespace');
  if (namespace !== undefined && options.from)
    throw invalidOption('from= does not work with -N; run it under nsenter');
  if (namespace !== undefined)
    enterMountNamespace(/^\d+$/.test(namespace) ? `/proc/${namespace}/ns/mnt` : namespace);
  const { log, ...rest } = options;
  const all = {
    ...rest,
    options: options.options.filter((option) => !unknown.includes(option)),
    signal,
    onWarning: (message: string) => tell(`mount.composefs: warning: ${message}`),
  };
  const onMounted = ({ verity }: MountResult): void => {
    if (parsed.has('verbose'))
      tell(
        `mount.composefs: mounted ${showText(image)} on ${showText(directory)}, ${verity ? 'with' : 'without'} verity`,
      );
  };
  if (options.from)
    return (await import('../terminal/serving.js')).serve(image, directory, all, { log, onMounted });
  onMounted(await mount(image, directory, all));
  return 0;
});
