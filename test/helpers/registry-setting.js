import { chmodSync } from 'node:fs';
import { noise, objectOf, writeFiles } from './data.js';
import { needs } from './needs.js';
import { mockRegistry } from './mock-registry.js';
import { inFrontOf, startRegistry } from './registry.js';
import { NO_PROXIES } from './servers.js';
import { workspace } from './workspace.js';

export const withRegistry = (...more) => needs('docker-registry', ...more);
export const SKOPEO = 'skopeo --insecure-policy copy -q --src-tls-verify=false --dest-tls-verify=false';

/** The user's settings for the container tools, as a path in an isolated workspace. */
export const CONTAINERS = '../home/.config/containers';
const PLACE_VARIABLES = ['DOCKER_CONFIG', 'XDG_CONFIG_HOME', 'SSL_CERT_FILE', 'SSL_CERT_DIR'];

export async function registryIn(t, w, name, settings) {
  const registry = await startRegistry(w.path(name), settings);
  t.teardown(registry.stop);
  return registry;
}

/**
 * No login or registry setting of this machine is seen: a registries.conf that a variable names hides all others.
 * A certs.d folder is named for a port, and the servers of tests get new ones.
 */
export function isolated(t) {
  const w = workspace(t, NO_PROXIES);
  for (const name of PLACE_VARIABLES) w.env[name] = undefined;
  w.env.HOME = w.path('../home');
  w.env.REGISTRY_AUTH_FILE = w.path('auth.json');
  w.env.CONTAINERS_REGISTRIES_CONF = w.write(`${CONTAINERS}/registries.conf`, '');
  return w;
}

/** `v1.cfs` and `objects`, pushed to `name` through `front`. */
export async function pushed(t) {
  const w = isolated(t);
  const large = Buffer.concat([noise(1_500_000), Buffer.alloc(1_000_000)]);
  w.write('tree/large', large);
  const objects = [...writeFiles(w, 'tree', 60, 30_000), objectOf(large)].sort();
  const digest = await w.ok('cfs build tree v1.cfs --store objects');
  const registry = await registryIn(t, w, 'registry');
  const front = await inFrontOf(t, registry);
  const name = `docker://${front.host}/os/app`;
  await w.ok(`cfs push v1.cfs ${name}:v1 --store objects`);
  return {
    w,
    objects,
    digest,
    registry,
    front,
    name,
    pull: `cfs pull ${name}:v1 got.cfs --store got --digest ${digest}`,
  };
}

export const certificate = (w, name, key = 'ec -pkeyopt ec_paramgen_curve:P-256') =>
  w.ok(
    `openssl req -x509 -newkey ${key} -nodes -keyout ${name}.key -out ${name}.crt -subj /CN=${name} -addext subjectAltName=IP:127.0.0.1`,
  );

/** `v1.cfs` and `objects` of a small tree, pushed to `name` on a mock registry that has no habit yet. */
export async function pushedToMock(t) {
  const w = isolated(t);
  writeFiles(w, 'tree', 3, 30_000);
  const digest = await w.ok('cfs build tree v1.cfs --store objects');
  const registry = await mockRegistry(t);
  const name = `docker://${registry.host}/os/app:v1`;
  await w.ok(`cfs push v1.cfs ${name} --store objects`);
  registry.calls.length = 0;
  return { w, registry, name, pull: `cfs pull ${name} got.cfs --store got --digest ${digest}` };
}

/** Puts docker-credential-NAME on the path. Its script finds the server's name on its standard input. */
export function installHelper(w, name, script) {
  chmodSync(w.write(`../path/docker-credential-${name}`, `#!/bin/sh\n${script}\n`), 0o755);
}
