// The command `cfs pin`.
import { pin, updatePin } from '../../api/pin.js';
import { invalidOption } from '../../base/errors.js';
import { plural, showText } from '../../base/escape.js';
import { command } from '../arguments/command.js';
import { Flags, optional } from '../arguments/definitions.js';
import { json, markdown, pinFile, SOURCE_HELP, stores } from '../arguments/flags.js';
import { imageFlags, withEnvironment } from '../arguments/image-flags.js';
import { formatEntries } from '../terminal/format.js';
import { addedAndRemovedLines } from '../text/review.js';

export default command({
  summary: "Record a source's digest and options in a pin file, to check later builds against",
  description:
    "cfs check and cfs build --pin later compare a source's digest with the one in the pin. A second file, the manifest, lists the source's paths, so that those commands can show what changed. If the source has a package database, a third file lists its packages.",
  examples: [
    'cfs pin rootfs --use-epoch',
    'cfs pin oci:layout:v2 --pin app.lock.json',
    'cfs pin --update',
    'cfs pin oci:layout:v2 --all-platforms --hide-private',
  ],
  args: { source: optional(`${SOURCE_HELP} (default with --update: the source that the pin names)`) },
  flags: {
    pin: pinFile,
    update: Flags.boolean({
      summary:
        'Update the existing pin, even after a merge conflict: keep its source and options, add any that you give, and show what changed',
      option: false,
    }),
    'all-platforms': Flags.boolean({ summary: 'Pin each platform of a container image' }),
    'hide-private': Flags.boolean({
      summary: 'Keep the text of small files that others may not read out of the manifest',
    }),
    markdown: {
      ...markdown,
      summary: 'Print what --update accepts as a summary in Markdown, in place of the digest',
    },
    store: {
      ...stores,
      summary: "A store with the data of an image's files, to read its packages; repeat it to search several",
    },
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
    const { platforms = [result], platformChanges, changed } = result;
    const notes = addedAndRemovedLines('Platforms', platformChanges);
    // Standard output has only the digest, which scripts read.
    for (const { diff, platform } of flags.json || flags.markdown ? [] : platforms) {
      if (!diff) continue;
      out.tell(
        `Accepted${platform === undefined ? '' : ` for ${showText(platform)}`}, in place of ${diff.a.digest}:\n`,
      );
      for (const line of (await import('../text/diff.js')).diffLines(diff, false)) out.tell(line);
      out.tell('');
    }
    notes.forEach((note) => out.summarise(note));
    const written = platforms.flatMap(({ manifest, packages }) => [manifest ?? [], packages ?? []].flat());
    const files = showText(
      [[result.pin, ...written.slice(0, -1)].join(', '), ...written.slice(-1)].join(' and '),
    );
    const what = result.platforms
      ? plural(platforms.length, 'platform')
      : `${formatEntries(result.entries)}, format ${result.formatVersion}`;
    out.summarise(`${what}, ${changed ? `wrote ${files}` : `${files} unchanged`}`);
    if (flags.markdown) {
      const outcomes = platforms.map(({ platform, digest, diff }) => ({
        platform,
        before: diff?.a.digest,
        after: digest,
        diff,
      }));
      const { markdownLines } = await import('../text/markdown.js');
      return out.report(result, () => markdownLines(outcomes, notes));
    }
    return out.report(
      result,
      () => result.platforms?.map(({ digest, platform }) => `${digest}  ${platform!}`) ?? [result.digest],
    );
  },
});
