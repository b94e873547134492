import { readFileSync } from 'node:fs';
import { writeFiles } from './data.js';
import { MOUNTS, needs } from './needs.js';
import { NO_PROXIES, serve } from './servers.js';
import { workspace } from './workspace.js';
import { AWAIT } from './until.js';

export const withFuse = (...more) => needs(...MOUNTS, 'fuse', ...more);

/** `image` of `tree`, with a mirror whose `meddle(response, data)` may take over an answer. */
export async function mirrored(t, count = 20, size = 5000) {
  const w = workspace(t, NO_PROXIES);
  w.env.TMPDIR = w.path('tmp');
  const objects = writeFiles(w, 'tree', count, size);
  const digest = await w.sh('mkdir mnt tmp; cfs build tree image --store objects --verity off');
  const mirror = await serve(t, (request, response) => {
    const data = readFileSync(w.path(`objects${request.url}`));
    if (!mirror.meddle?.(response, data)) response.end(data);
  });
  return { w, objects, digest, mirror };
}

/** `up FLAGS...` mounts in the foreground, as `$daemon`, under `$wrapper` if set. `down [DIR]` unmounts, which a cull may hold up for a moment, and waits for it. No daemon outlives the script, and a script that fails shows the daemon's log. */
export const SERVE = `${AWAIT}
up() {
  # The background job empties the log too late: the wait below could see the line of an earlier mount.
  : >log
  \${wrapper-} cfs mount image mnt --foreground "$@" 2>log & daemon=$!
  trap '[ $? = 0 ] || cat log >&2; kill -9 $daemon 2>/dev/null || true' EXIT
  until_true 'grep -q ^mounted log'
}
down() { until_true "umount \${1-mnt} 2>/dev/null"; wait $daemon; }
count() { find "$1" -path '*/.cfs-tmp-*' -prune -o -type f -print | wc -l; }
`;
