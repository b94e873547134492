// The platform of a container image, such as linux/arm64, and which image suits a wanted one best.
import { invalidOption } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import type { Platform } from '../../../remote/oci/documents.js';

/** Node's and uname's names, where OCI has another. */
const ARCHITECTURES = new Map(
  Object.entries({ x64: 'amd64', x86_64: 'amd64', ia32: '386', aarch64: 'arm64', ppc64: 'ppc64le' }),
);
const USUAL_VARIANTS = new Map(Object.entries({ amd64: 'v1', arm64: 'v8', arm: 'v7' }));

export const nameOf = ({ os, architecture, variant }: Platform): string =>
  [os, architecture, variant].filter(Boolean).join('/');
const variantOf = ({ architecture, variant }: Platform): string =>
  variant || (USUAL_VARIANTS.get(architecture) ?? '');

/** One name for all spellings of a platform. The usual variant is left out, but 32-bit arm always has one. */
export function usualNameOf(given: Platform): string {
  const architecture =
    given.architecture === 'ppc64' ? 'ppc64' : (ARCHITECTURES.get(given.architecture) ?? given.architecture);
  const variant = variantOf({ ...given, architecture });
  const isUsual = architecture !== 'arm' && variant === USUAL_VARIANTS.get(architecture);
  return nameOf({ ...given, architecture, variant: isUsual ? '' : variant });
}

export function parsePlatform(text: string | undefined): Platform {
  const [os, architecture, variant = '', ...rest] = (text ?? `linux/${process.arch}`).split('/');
  if (!os || !architecture || rest.length > 0)
    throw invalidOption(
      `--platform is os/architecture[/variant], such as linux/arm64, not "${showText(text!)}"`,
    );
  const isOciName = text !== undefined && architecture === 'ppc64';
  return {
    os,
    architecture: isOciName ? architecture : (ARCHITECTURES.get(architecture) ?? architecture),
    variant,
  };
}

const levelOf = (platform: Platform): number =>
  Number(/^v?(\d+(\.\d+)?)$/.exec(variantOf(platform))?.[1] ?? NaN);

/** The candidates that fit best, in their order. A processor also runs what was built for an earlier variant. */
export function bestFor<T extends { platform: Platform }>(wanted: Platform, candidates: T[]): T[] {
  const named = (rename: (name: string) => string | undefined): T[] =>
    candidates.filter(
      ({ platform }) => platform.os === wanted.os && rename(platform.architecture) === wanted.architecture,
    );
  const literal = named((name) => name);
  const near =
    literal.length > 0 ? literal : named((name) => (name === 'ppc64' ? name : ARCHITECTURES.get(name)));
  const exact = near.filter(({ platform }) => variantOf(platform) === variantOf(wanted));
  if (exact.length > 0) return exact;
  if (!wanted.variant && new Set(near.map(({ platform }) => variantOf(platform))).size === 1) return near;
  const earlier = near.filter(({ platform }) => levelOf(platform) <= levelOf(wanted));
  const latest = earlier.reduce((most, { platform }) => Math.max(most, levelOf(platform)), 0);
  return earlier.length > 0
    ? earlier.filter(({ platform }) => levelOf(platform) === latest)
    : near.filter(({ platform }) => !platform.variant);
}
