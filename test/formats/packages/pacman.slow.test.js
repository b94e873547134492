// pacman is the judge of what its database says.
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { PACMAN } from './tools.js';
import { checkDamage, checkUpdate, diffOf, listed, modifiedIn, update } from './update.js';

const VERSIONS = ['2.0-1', '1:1.0rc1-2.1'];
const ENTRY = 'var/lib/pacman/local/same-2.0-1';

needs(...PACMAN.needs)('an update is read as pacman made it, and damage is a warning', async (t) => {
  const w = workspace(t);
  await update(w, PACMAN, VERSIONS);
  // In an image that is built again, every package has another date.
  await w.sh(`sed -i '/%INSTALLDATE%/{n;s/.*/1/}' new/${ENTRY}/desc`);
  checkUpdate(t, await diffOf(w), VERSIONS);
  t.deepEqual(await listed(w, 'new'), await PACMAN.list(w, 'new'));
  await checkDamage(t, w, [
    [`truncate -s 27 ${ENTRY}/desc`, 'middle of a line'],
    [`sed -i '/%ARCH%/,$d' ${ENTRY}/desc`, 'same-2.0-1 lacks'],
    [`rm ${ENTRY}/desc`, 'same-2.0-1 lacks'],
    [`sed -i s/^2.0-1/3.0-1/ ${ENTRY}/desc`, 'same-2.0-1 describes another'],
    [`truncate -s 4096 ${ENTRY}/files`, 'not text'],
  ]);
  await w.sh(`cp -a new later; echo other >later/${ENTRY}/install`);
  t.deepEqual(modifiedIn(await diffOf(w, 'new', 'later')), [`/${ENTRY}/install same`]);
});
