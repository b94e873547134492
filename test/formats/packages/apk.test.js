// Roots that apk made, and its recorded answers. apk.reference.test.js asks apk itself.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { PROJECT, workspace } from '../../helpers/workspace.js';
import { disputed } from './orders.js';
import { checkDamage, checkUpdate, diffOf, listed, recordedUpdate } from './update.js';

const RECORDED = JSON.parse(readFileSync(`${PROJECT}/fixtures/packages/apk.json`));
const FILE = 'lib/apk/db/installed';

test('an update is read as apk made it, and damage is a warning', async (t) => {
  const w = await recordedUpdate(workspace(t));
  checkUpdate(t, await diffOf(w), RECORDED.versions);
  t.deepEqual(await listed(w, 'new'), RECORDED.listed);
  await checkDamage(t, w, [
    [`truncate -s -5 ${FILE}`, 'middle of a line'],
    [`sed -i /^A:/q ${FILE}`, 'middle of a package'],
    [`sed -i '/^$/d' ${FILE}`, 'repeats a field'],
    [`sed -i /^V:/d ${FILE}`, 'lacks its name or its version'],
    [`sed -i "s/^V:/&$(printf %01025d 1)/" ${FILE}`, 'more than 1024 bytes'],
    [`mv ${FILE} ${FILE}-old`, 'no file named installed'],
  ]);
});

test('a database is found through a merged /usr, and spaces after a version do not count', async (t) => {
  const w = await recordedUpdate(workspace(t));
  await w.sh(`sed -i 's/^V:.*/& /' new/${FILE}`);
  await w.sh('for root in old new; do mv $root/lib $root/usr; ln -s usr/lib $root/lib; done');
  checkUpdate(t, await diffOf(w), RECORDED.versions);
});

test('versions are in the order that apk gave them', (t) =>
  t.deepEqual(disputed('apk', RECORDED.orders), []));
