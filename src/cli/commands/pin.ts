// The command `cfs pin`.
import { pin, updatePin } from '../../api/pin.js';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { command } from '../arguments/command.js';
import { Flags, optional } from '../arguments/definitions.js';
import { json, pinFile, SOURCE_HELP } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { formatEntries } from '../terminal/format.js';

export default command({
  summary: "Record a source's digest and options in a pin file, to check later builds against",
  description:
    "cfs check and cfs build --pin later compare a source's digest with the one in the pin. A second file, the manifest, lists the source's paths, so that those commands can show what changed.",
  examples: ['cfs pin rootfs --use-epoch', 'cfs pin oci:layout:v2 --pin app.lock.json', 'cfs pin --update'],
  args: { source: optional(`${SOURCE_HELP} (default with --update: the source that the pin names)`) },
  flags: {
    pin: pinFile,
    update: Flags.boolean({
      summary: 'Update the existing pin: keep its source and options, and add any that you give',
      option: false,
    }),
    'no-manifest': Flags.boolean({
      summary: 'Write no manifest; a failed check then cannot show which paths changed',
      option: false,
    }),
    'no-lint': Flags.boolean({
      summary: 'Do not look inside the files for what the next build will change',
      option: false,
    }),
    json,
    ...imageFlags,
  },
  async run({ args, flags, options }, out) {
    const { source } = args;
    if (source === undefined && !flags.update) throw invalidOption('SOURCE is missing; see "cfs pin --help"');
    const pinning = {
      ...withEnvironment(options),
      manifest: flags['no-manifest'] ? false : undefined,
      lint: !flags['no-lint'],
    };
    const result = await (flags.update ? updatePin({ ...pinning, source }) : pin(source!, pinning));
    const files = showText([result.pin, result.manifest ?? []].flat().join(' and '));
    out.summarise(
      `${formatEntries(result.entries)}, format ${result.formatVersion}, ${result.changed ? `wrote ${files}` : `${files} unchanged`}`,
    );
    return out.report(result, () => [result.digest]);
  },
});
