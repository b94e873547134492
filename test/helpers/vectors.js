// Inputs, with the answers that the C tools gave for them.
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';

export const vectorPath = (name) => fileURLToPath(new URL(`../../fixtures/vectors/${name}`, import.meta.url));
export const vector = (name) =>
  name.endsWith('.gz') ? gunzipSync(readFileSync(vectorPath(name))) : readFileSync(vectorPath(name));
export const vectorImage = (name) => vector(`images/${name}.cfs.gz`);

export const EXPECTED = JSON.parse(vector('expected.json'));
export const IMAGES = readdirSync(vectorPath('images')).map((name) => name.replace('.cfs.gz', ''));

/** The library's options for flags such as `--min-version=1 --use-epoch`. */
export const optionsOf = (flags) =>
  Object.fromEntries(
    [...flags.matchAll(/--([a-z-]+)(?:=(\d+))?/g)].map(([, name, value]) => [
      name.replace(/-(.)/g, (_, letter) => letter.toUpperCase()),
      value ? Number(value) : true,
    ]),
  );

export const unpackVector = (name, into) =>
  `mkdir ${into} && tar --xattrs --xattrs-include='*' --numeric-owner -C ${into} -xpf '${vectorPath(`trees/${name}.tar.gz`)}'\n`;

export const ROOT_LINE = '/ 4096 40755 2 0 0 0 0.0 - - -\n';
