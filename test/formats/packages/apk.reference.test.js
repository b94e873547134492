// apk is the judge of what its database says, and of what fixtures/packages/apk.json has recorded of it.
import { readFileSync } from 'node:fs';
import { needs } from '../../helpers/needs.js';
import { PROJECT, workspace } from '../../helpers/workspace.js';
import { disputed, eachPair, judged, pairsOf } from './orders.js';
import { APK, APK_PROGRAM } from './tools.js';
import { checkUpdate, diffOf, listed, update } from './update.js';

const test = needs(...APK.needs);
const RECORDED = JSON.parse(readFileSync(`${PROJECT}/fixtures/packages/apk.json`));
const COMPARE = eachPair(`'${APK_PROGRAM}' version -t $a $b`);

test('an update is read as apk made it', async (t) => {
  const w = workspace(t);
  await update(w, APK, RECORDED.versions);
  checkUpdate(t, await diffOf(w), RECORDED.versions);
  t.deepEqual(await listed(w, 'new'), await APK.list(w, 'new'));
  t.deepEqual(await APK.list(w, 'new'), RECORDED.listed);
});

test('versions are in the order that apk gives them', async (t) => {
  const w = workspace(t);
  const lines = await judged(w, pairsOf('apk', 2000), COMPARE);
  t.deepEqual(disputed('apk', lines), []);
  t.deepEqual(lines.slice(0, RECORDED.orders.length), RECORDED.orders);
});
