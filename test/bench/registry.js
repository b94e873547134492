// The OS tree through docker-registry: the time, the requests and the bytes.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { startRegistry } from '../helpers/registry.js';
import { CFS, TREE } from './setting.js';

export const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;

export function registryJobs(cwd, { output, published, clear, made, tar }) {
  async function job() {
    const registry = await startRegistry(join(cwd, 'registry'));
    const name = `docker://${registry.host}/os`;
    const cfs = (words) => JSON.parse(output(`no_proxy='*' '${CFS}' ${words} --json`));
    const { digest } = cfs(`push published.cfs ${name}:1 --store ${published()}`);
    const traffic = (words) => {
      const before = registry.answers().length;
      cfs(words);
      const answers = registry.answers().slice(before);
      return { requests: answers.length, bytes: answers.reduce((sum, bytes) => sum + bytes, 0) };
    };

    function* facts() {
      clear('store image')();
      const first = traffic(`pull ${name}:1 image --store store`);
      const gzipped = statSync(join(cwd, made('tree.tar.gz', `gzip -k ${tar()}`))).size;
      yield `a first pull: ${first.requests} requests, ${megabytes(first.bytes)}, ${(first.bytes / gzipped).toFixed(2)} times the .tar.gz`;
      output(
        `cp -a '${TREE}' changed; find changed -type f -size +64c | sort | awk 'NR % 100 == 0 && n++ < 20' | while read -r file; do echo >>"$file"; done`,
      );
      cfs(`build changed changed.cfs --store ${published()}`);
      const { packed, bytesSent } = cfs(`push changed.cfs ${name}:2 --store ${published()} --base ${name}:1`);
      output('cp -al store old-store; cp image old-image');
      const update = traffic(`pull ${name}:2 image --store store`);
      const { layers } = JSON.parse(output(`skopeo inspect --raw --tls-verify=false ${name}:2`));
      yield `${packed.objects} changed files of ${megabytes(packed.bytes)}: the push sends ${megabytes(bytesSent)}, and the pull gets ${megabytes(update.bytes)} in ${update.requests} requests`;
      yield `of those, the packed image has ${megabytes(layers[0].size)} and the index ${megabytes(layers[1].size)}`;
      const { deltas } = cfs(`push changed.cfs ${name}:3 --store ${published()} --base ${name}:1 --delta`);
      const patched = traffic(`pull ${name}:3 old-image --store old-store`);
      yield `with --delta: the patches have ${(deltas[0].patchBytes / 1e3).toFixed(1)} kB, and the pull gets ${(patched.bytes / 1e3).toFixed(1)} kB in ${patched.requests} requests`;
    }

    return {
      ours: ['env', 'no_proxy=*', CFS, 'pull', `${name}:1`, 'image', '--store', 'store', '--digest', digest],
      peer: [CFS, 'build', TREE, 'image', '--store', 'store'],
      peerName: 'cfs build',
      before: clear('store image'),
      rounds: 3,
      facts,
      after: () => {
        clear('changed old-store old-image')();
        return registry.stop();
      },
    };
  }
  return { 'pull from a registry': job };
}
