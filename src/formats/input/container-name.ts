// Splits the name of a container image, as containers-transports(5) writes it, into transport, path and tag.
import { existsSync } from 'node:fs';

const TRANSPORTS = [
  'oci',
  'oci-archive',
  'docker-archive',
  'docker',
  'containers-storage',
  'docker-daemon',
] as const;

export interface Reference {
  transport: (typeof TRANSPORTS)[number];
  path: string;
  tag?: string;
}

export const hasTransport = (source: string): boolean =>
  TRANSPORTS.some((name) => source.startsWith(name === 'docker' ? 'docker://' : `${name}:`));

/**
 * Whether the transport names a file or a directory. The others name an image in a registry or a container engine, and
 * their `path` is the whole source.
 */
export const isPath = ({ transport }: Pick<Reference, 'transport'>): boolean =>
  transport === 'oci' || transport.endsWith('-archive');

/** Splits `TRANSPORT:PATH[:TAG]`. Both may hold colons, so the longest path that exists wins. */
export function parseReference(source: string): Reference | undefined {
  const [transport, ...parts] = source.split(':') as [Reference['transport'], ...string[]];
  // Only `oci:` has always been a prefix, so a file may be named like the others.
  if (!hasTransport(source) || (transport !== 'oci' && existsSync(source))) return undefined;
  if (!isPath({ transport })) return { transport, path: source };
  let count = parts.length;
  while (count > 1 && !existsSync(parts.slice(0, count).join(':'))) count--;
  return { transport, path: parts.slice(0, count).join(':'), tag: parts.slice(count).join(':') || undefined };
}
