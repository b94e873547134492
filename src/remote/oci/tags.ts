// Finds what a tag names in a layout.
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { jsonReader, ociError } from './blobs.js';
import { Index, TAG_KEY, type Descriptor } from './documents.js';
import type { OciLayout } from './layout.js';

const TAG_KEYS = [TAG_KEY, 'io.containerd.image.name'];

export const listed = (names: string[]): string => showText([...new Set(names)].join(', ')) || 'none';

/** `@N` is the entry with that number, as in skopeo. Podman records a whole name, such as localhost/app:latest. */
export function named<T>(entries: T[], tag: string, namesOf: (entry: T) => string[]): T[] {
  const having = (test: (name: string) => boolean): T[] =>
    entries.filter((entry) => namesOf(entry).some(test));
  const ways = [
    having((name) => name === tag),
    having((name) => name.endsWith(`:${tag}`) || name.endsWith(`/${tag}`)),
    entries.filter((_, index) => tag === `@${index}`),
  ];
  return ways.find(({ length }) => length > 0) ?? [];
}

export async function tagged(
  layout: OciLayout,
  tag: string | undefined,
  transport = 'oci',
): Promise<Descriptor[]> {
  const index = await layout.withFile('index.json', jsonReader('index.json', Index));
  if (!index) {
    const isDocker = await layout.withFile('manifest.json', () => Promise.resolve());
    throw ociError(
      `not an OCI layout: it has no index.json${isDocker ? "; it is in Docker's format, so write docker-archive:PATH" : ''}`,
    );
  }
  const { manifests } = index.result;
  const tagsOf = ({ annotations }: Descriptor): string[] => TAG_KEYS.flatMap((key) => annotations[key] ?? []);
  const known = manifests.flatMap((manifest) => tagsOf(manifest).slice(0, 1));
  if (tag === undefined) {
    if (new Set(known).size > 1)
      throw invalidOption(
        `it holds several images; choose one with ${transport}:PATH:TAG. The tags are: ${listed(known)}`,
      );
    return manifests;
  }
  const byDigest = manifests.filter(({ digest }) => digest === tag);
  const found = byDigest.length > 0 ? byDigest : named(manifests, tag, tagsOf);
  if (found.length === 0)
    throw new ComposefsError('NOT_FOUND', `it has no tag "${showText(tag)}". The tags are: ${listed(known)}`);
  return found;
}
