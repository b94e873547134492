// What a registry asks for in WWW-Authenticate, and the scopes that we ask for in return.
// https://distribution.github.io/distribution/spec/auth/scope/

/** The parameters of one scheme in a WWW-Authenticate header. */
export function challengeFor(scheme: string, header: string): Map<string, string> | undefined {
  let found: Map<string, string> | undefined;
  for (const [, word = '', quoted, bare] of header.matchAll(
    /([\w!#$%&'*+.^`|~-]+)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g,
  )) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value !== undefined) found?.set(word.toLowerCase(), value);
    else if (found) break;
    else if (word.toLowerCase() === scheme) found = new Map();
  }
  return found;
}

export const isKnownChallenge = (header: string | undefined): header is string =>
  ['bearer', 'basic'].some((scheme) => challengeFor(scheme, header ?? ''));

/** One scope for each resource, with the actions of all that name it. Some token servers refuse a resource that comes twice. */
export function mergeScopes(scopes: readonly string[]): string[] {
  const actionsOf = new Map<string, string[]>();
  for (const scope of scopes.filter(Boolean)) {
    const [, resource = scope, actions = ''] = /^(.+:.+):([^:]*)$/.exec(scope) ?? [];
    actionsOf.set(resource, [...(actionsOf.get(resource) ?? []), ...actions.split(',').filter(Boolean)]);
  }
  return Array.from(actionsOf, ([resource, actions]) =>
    actions.length === 0 ? resource : `${resource}:${[...new Set(actions)].join(',')}`,
  );
}
