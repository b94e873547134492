// Where a unified kernel image and a boot loader entry keep the kernel's command line.
import { isUtf8 } from 'node:buffer';
import { bootFileError, isPeFile, sectionsOf } from '../../../formats/pe/sections.js';

const MAX_PROFILES = 256;

/** One way in which a file can boot. */
export interface BootChoice {
  /** The kernel's command line. Undefined if the boot loader is left to give it. */
  commandLine: string | undefined;
  /** Which profile this is, in a UKI that has them. `id` is the profile's own name for itself. */
  profile?: { number: number; id: string | null };
}

export function commandLineText(section: Buffer): string {
  if (section.length > 1 << 20 || !isUtf8(section))
    throw bootFileError('its command line is not UTF-8, or is longer than 1 MiB');
  return section.toString();
}

/**
 * Each `.profile` section starts a profile, whose own `.cmdline` replaces the one before the first profile.
 * https://uapi-group.org/specifications/specs/unified_kernel_image/#multi-profile-ukis
 */
function choicesOfUki(data: Buffer): BootChoice[] {
  const base: BootChoice = { commandLine: undefined };
  const profiles: BootChoice[] = [];
  for (const { name, content } of sectionsOf(data, ['.cmdline', '.profile'])) {
    const current = profiles.at(-1) ?? base;
    if (name === '.profile') {
      if (profiles.length === MAX_PROFILES)
        throw bootFileError(`it has more than the limit of ${MAX_PROFILES} profiles`);
      const id = /^ID=["']?([\w.-]{1,64})/m.exec(content.toString('latin1', 0, 4096))?.[1] ?? null;
      profiles.push({ commandLine: undefined, profile: { number: profiles.length, id } });
    } else current.commandLine ??= commandLineText(content);
  }
  for (const profile of profiles) profile.commandLine ??= base.commandLine;
  return profiles.length > 0 ? profiles : [base];
}

/** The values of an entry's lines with one of those keys. */
export const entryValues = (text: string, keys: string): string[] =>
  Array.from(
    text.matchAll(new RegExp(`^[ \\t]*(?:${keys})[ \\t]+(.*?)[ \\t\\r]*$`, 'gm')),
    ([, value]) => value!,
  );

/** The ways in which a UKI or a boot loader entry can boot. The first is the default. */
export function bootChoicesOf(data: Buffer): BootChoice[] {
  if (isPeFile(data)) return choicesOfUki(data);
  const options = data.length > 1 << 20 ? [] : entryValues(data.toString().replace(/^\ufeff/, ''), 'options');
  if (options.length === 0)
    throw bootFileError('it is neither a UKI nor a boot loader entry with an "options" line');
  return [{ commandLine: options.join(' ') }];
}
