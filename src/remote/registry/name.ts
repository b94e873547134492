// The name of an image in a registry: docker://HOST/NAME[:TAG|@DIGEST].
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';

export const REGISTRY_PREFIX = 'docker://';

export interface ImageName {
  /** As logins are filed under it. */
  host: string;
  repository: string;
  /** A tag, or a manifest's digest. */
  reference: string;
  /** The tag that was written beside a digest. Only a block heeds it. */
  tag?: string | undefined;
}

const HOST = /^([a-z\d]([a-z\d.-]*[a-z\d])?|\[[\da-f:]+\])(:\d{1,5})?$/i;
const COMPONENT = /^[a-z\d]+(?:(?:\.|__?|-+)[a-z\d]+)*$/;
const NAME = /^([^:@]+)(?::(\w[\w.-]{0,127}))?(?:@(sha256:[\da-f]{64}|sha512:[\da-f]{128}))?$/;

/** A name with no host is on Docker Hub. */
export function parseName(source: string): ImageName {
  const text = source.slice(REGISTRY_PREFIX.length);
  // The text is not repeated, because it may hold a password.
  if (/@(?!sha\d+:[\da-f]*$)/.test(text))
    throw invalidOption('a docker:// name holds no login; use "skopeo login" or "docker login"');
  const [first = '', ...rest] = text.split('/');
  const hasHost = rest.length > 0 && (/[.:]/.test(first) || first === 'localhost');
  const host = !hasHost || first === 'index.docker.io' ? 'docker.io' : first;
  const [, path = '', tag, digest] = NAME.exec(hasHost ? rest.join('/') : text) ?? [];
  if (
    !HOST.test(host) ||
    !URL.canParse(`https://${host}`) ||
    path.length > 255 ||
    !path.split('/').every((part) => COMPONENT.test(part))
  )
    throw invalidOption(
      `${showText(source)} is not docker://HOST/NAME[:TAG|@DIGEST], with NAME in lower case`,
    );
  return {
    host,
    repository: host === 'docker.io' && !path.includes('/') ? `library/${path}` : path,
    reference: digest ?? tag ?? 'latest',
    ...(digest && tag && { tag }),
  };
}

export const isDigest = (reference: string): boolean => reference.includes(':');

/** The whole name with no prefix, as registries.conf matches it. */
export const formatName = ({ host, repository, reference }: ImageName): string =>
  `${host}/${repository}${isDigest(reference) ? '@' : ':'}${reference}`;

/** Docker Hub's host names. The first is the one in image names. */
export const DOCKER_HUB = ['docker.io', 'index.docker.io', 'registry-1.docker.io', 'registry.hub.docker.com'];
