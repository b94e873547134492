// usage: npm run release -- [FOLDER]    The same commit, Node and npm give the same bytes.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { ARCHITECTURES, fetchNode } from './node.js';
import { compilePrebuilds } from './prebuilds.js';
import { bundleStandalone, makeStandalone } from './standalone.js';

const output = resolve(process.argv[2] ?? 'build/release');
process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
const manifest = JSON.parse(readFileSync('package.json'));

/** It has no script, and nothing that depends on this machine: no local addon, and no compiled JavaScript. */
async function packTarball(folder) {
  const isWanted = (path) => !/^build\/|\.cjs\.[^/]+$/.test(path);
  for (const part of [...manifest.files, 'README.md'].filter((path) => isWanted(path) && existsSync(path)))
    cpSync(part, join(folder, part), { recursive: true, filter: isWanted });
  const forClones = ['scripts', 'devDependencies', 'knip', 'prettier'];
  const published = Object.fromEntries(Object.entries(manifest).filter(([key]) => !forClones.includes(key)));
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(published, null, 2)}\n`);
  await execa`chmod -R u=rwX,go=rX ${folder}`;
  return (await execa({ cwd: folder })`npm pack --silent --pack-destination ${output}`).stdout;
}

/** The hooks for an initramfs, laid out to be unpacked over a root. Those who take the executable have no package. */
async function packHooks(folder) {
  const name = 'cfs-initramfs.tar';
  await execa`tar -C ${folder} -cf ${join(output, name)} --sort=name --owner=0 --group=0 --numeric-owner --mtime=@0 usr`;
  return name;
}

const scratch = mkdtempSync(join(tmpdir(), 'cfs-release-'));
try {
  mkdirSync(output, { recursive: true });
  await Promise.all([
    compilePrebuilds(join(scratch, 'package/prebuilds')),
    ...Object.keys(ARCHITECTURES).map((arch) => fetchNode(arch)),
  ]);
  const tarball = await packTarball(join(scratch, 'package'));

  const bundles = join(scratch, 'bundles');
  const notices = await bundleStandalone(bundles, manifest.version);
  const hostNode = await fetchNode(process.arch);
  const programs = await Promise.all(
    Object.keys(ARCHITECTURES).map(async (arch) => {
      const program = `cfs-linux-${arch}`;
      const node = await fetchNode(arch);
      const addon = join(scratch, `package/prebuilds/linux-${arch}-glibc.node`);
      await makeStandalone({
        output: join(output, program),
        addon,
        bundles,
        node,
        hostNode,
        scratch: join(scratch, arch),
      });
      const own = ['LICENSE-MIT', 'LICENSE-APACHE', node.licence].map((file) => readFileSync(file, 'utf8'));
      writeFileSync(join(output, `${program}.LICENSES`), [...own, notices].join('\n'));
      return [program, `${program}.LICENSES`];
    }),
  );

  const sums = [...programs.flat(), await packHooks(join(scratch, 'package/initramfs')), tarball].map(
    (name) =>
      `${createHash('sha256')
        .update(readFileSync(join(output, name)))
        .digest('hex')}  ${name}\n`,
  );
  writeFileSync(join(output, 'SHA256SUMS'), sums.join(''));
  process.stdout.write(sums.join(''));
} finally {
  rmSync(scratch, { recursive: true });
}
