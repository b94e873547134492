import { existsSync } from 'node:fs';

export const OCI_PREFIX = 'oci:';

/** Splits `oci:PATH[:TAG]`. Both may hold colons, so the longest path that exists wins. */
export function parseReference(source: string): { path: string; tag?: string } {
  const parts = source.slice(OCI_PREFIX.length).split(':');
  let count = parts.length;
  while (count > 1 && !existsSync(parts.slice(0, count).join(':'))) count--;
  return { path: parts.slice(0, count).join(':'), tag: parts.slice(count).join(':') || undefined };
}
