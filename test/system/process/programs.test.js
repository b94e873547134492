// What an error says of a program that we ran, and that failed without a word.
import { chmodSync } from 'node:fs';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const ENDINGS = [
  ['exit 7', 'exited with status 7'],
  ['kill -KILL $$', 'was killed by SIGKILL'],
];

/** The program, how to set its job up, the command that runs it, and the engine. */
const JOBS = [
  ['xz', 'tar -cJf t.txz tree', 'cfs digest t.txz'],
  ['skopeo', 'true', 'cfs digest docker-daemon:app:v1'],
  ['fsverity', 'true', 'cfs build tree i.cfs --store s --verity require', 'portable'],
  ['touch', 'touch -d @1.5 tree/f', 'cfs export tree out --format directory', 'portable'],
  [
    'signer',
    'cfs build tree i.cfs; openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -keyout k -out c -subj /CN=a',
    'cfs sign i.cfs --signer signer --cert c',
  ],
];

for (const [program, setUp, command, engine] of JOBS) {
  needs(
    'xz',
    'openssl',
    'fs-xattr',
  )(`the error says how a silent ${program} ended`, async (t) => {
    const w = workspace(t, engine && { CFS_ENGINE: engine });
    w.write('tree/f', 'data '.repeat(99));
    await w.sh(setUp);
    for (const [script, words] of ENDINGS) {
      chmodSync(w.write(`../path/${program}`, `#!/bin/sh\n${script}\n`), 0o755);
      const { stderr } = await w.fails(command, 2, new RegExp(`${program}.* ${words}`));
      t.notRegex(stderr, /damaged/);
    }
  });
}
