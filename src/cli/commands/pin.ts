// The command `cfs pin`.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { CfsCommand } from '../arguments/command.js';
import { Flags, optional } from '../arguments/definitions.js';
import { json, pinFile, SOURCE_HELP } from '../arguments/flags.js';
import { formatEntries } from '../terminal/format.js';
import { imageFlags, sourceOptions } from '../arguments/image-flags.js';
import { pin, updatePin } from '../../api/pin.js';

export default class Pin extends CfsCommand {
  static override summary =
    "Record a source's digest and options in a pin file, to check later builds against";
  static override description =
    "cfs check and cfs build --pin later compare a source's digest with the one in the pin. A second file, the manifest, lists the source's paths, so that those commands can show what changed.";
  static override examples = [
    'cfs pin rootfs --use-epoch',
    'cfs pin oci:layout:v2 --pin app.lock.json',
    'cfs pin --update',
  ];
  static override args = {
    source: optional(`${SOURCE_HELP} (default with --update: the source that the pin names)`),
  };
  static override flags = {
    pin: pinFile,
    update: Flags.boolean({
      summary: 'Update the existing pin: keep its source and options, and add any that you give',
    }),
    'no-manifest': Flags.boolean({
      summary: 'Write no manifest; a failed check then cannot show which paths changed',
    }),
    json,
    ...imageFlags,
  };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Pin);
    const { source } = args;
    if (source === undefined && !flags.update) throw invalidOption('SOURCE is missing; see "cfs pin --help"');
    const options = {
      ...sourceOptions(flags),
      ...this.runOptions(flags),
      pin: flags.pin,
      manifest: flags['no-manifest'] ? false : undefined,
    };
    const result = await (flags.update ? updatePin({ ...options, source }) : pin(source!, options));
    const files = showText([result.pin, result.manifest ?? []].flat().join(' and '));
    if (!flags.json)
      this.tell(
        `${formatEntries(result.entries)}, format ${result.formatVersion}, ${result.changed ? `wrote ${files}` : `${files} unchanged`}`,
      );
    return this.report(flags, result, () => [result.digest]);
  }
}
