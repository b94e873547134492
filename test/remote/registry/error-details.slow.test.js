// The `detail` of a registry's error, which may be any JSON, and often holds the only useful words.
// https://github.com/opencontainers/distribution-spec/blob/main/spec.md#error-codes
import test from 'ava';
import { mockRegistry } from '../../helpers/mock-registry.js';
import { isolated } from '../../helpers/registry-setting.js';

for (const [title, detail, shown] of [
  ['a text', 'no such type', ': no such type'],
  ['the message in an object, as from Quay', { message: 'no such type' }, ': no such type'],
  ['each text in an object', { reason: 'no such type', line: 3, hint: 'ask' }, ': no such type: ask'],
  ['nothing of a list of scopes', [{ Type: 'repository', Name: 'app', Action: 'pull' }], ''],
  ['nothing of null', null, ''],
])
  test(`of an error's detail, ${title} is shown`, async (t) => {
    const errors = [{ code: 'MANIFEST_INVALID', message: 'manifest invalid', detail }];
    const { host } = await mockRegistry(t, {
      habit: () => ({ status: 400, body: JSON.stringify({ errors }) }),
    });
    const pattern = new RegExp(`HTTP 400 \\(MANIFEST_INVALID: manifest invalid${shown}\\)`);
    await isolated(t).fails(`cfs digest docker://${host}/app:v1`, 2, pattern);
  });
