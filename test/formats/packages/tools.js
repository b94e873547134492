// The real package managers, as judges: each makes packages, installs and removes them in a root, and lists them.
import { hash } from 'node:crypto';

const linesOf = (text) => text.split('\n').filter(Boolean).sort();

/** Writes a package's files into a new folder, and gives its name. Each file tells its package's version. */
function stage(w, { name, version, arch, files = [] }, prefix = '') {
  const folder = `make/${hash('md5', `${name} ${version} ${arch}`)}`;
  for (const path of files) w.write(`${folder}/${prefix}${path}`, `${name} ${version}\n`);
  return folder;
}

const dpkg = (w, root) => [
  'dpkg',
  `--root=${w.path(root)}`,
  '--log=/dev/null',
  '--force-architecture,unsafe-io',
];

export const DPKG = {
  needs: ['root', 'dpkg'],
  async make(w, one) {
    const { name, version, arch = 'all', control = '', conffiles } = one;
    const folder = stage(w, one);
    w.write(
      `${folder}/DEBIAN/control`,
      `Package: ${name}\nVersion: ${version}\nArchitecture: ${arch}\nMaintainer: Zoë <z@example.org>\n${control}` +
        'Description: a test\n Package: not-a-field\n .\n Version: 0\n',
    );
    if (conffiles) w.write(`${folder}/DEBIAN/conffiles`, conffiles);
    await w.sh(`chmod 755 ${folder}/DEBIAN; dpkg-deb -Znone -b ${folder} ${folder}.deb`);
    return `${folder}.deb`;
  },
  async install(w, root, files) {
    await w.sh(`mkdir -p ${root}/var/lib/dpkg/{info,updates}; touch ${root}/var/lib/dpkg/status`);
    await w.ok([...dpkg(w, root), '-i', ...files]);
  },
  remove: (w, root, name) => w.ok([...dpkg(w, root), '-r', name]),
  async list(w, root) {
    const format = '${Package} ${Version} ${Architecture} ${db:Status-Status}\n';
    const lines = linesOf(await w.ok(['dpkg-query', `--admindir=${root}/var/lib/dpkg`, '-Wf', format]));
    return lines.flatMap((line) => /(.*) installed$/.exec(line)?.[1] ?? []);
  },
};

const rpm = (w, root) => ['rpm', '--root', w.path(root), '--dbpath', '/var/lib/rpm'];

export const RPM = {
  needs: ['root', 'rpm', 'rpmbuild'],
  async make(w, one) {
    const [, epoch, version, release] = /^(?:(\d+):)?(.*)-(.*)$/.exec(one.version);
    const folder = stage(w, one, 'files/');
    const spec = [
      `Name: ${one.name}\nVersion: ${version}\nRelease: ${release}${epoch ? `\nEpoch: ${epoch}` : ''}`,
      `Summary: a test\nLicense: MIT\nAutoReqProv: no\n%description\n%install`,
      one.files ? `cp -a ${w.path(folder)}/files/. %{buildroot}` : '',
      one.scripts ?? '',
      '%files',
      ...(one.files ?? []).map((path) => `${path.endsWith('.log') ? '%ghost ' : ''}"/${path}"`),
    ];
    w.write(`${folder}/spec`, `${spec.join('\n')}\n`);
    const macros = [`_topdir ${w.path(folder)}`, '_rpmfilename out.rpm', '__os_install_post %{nil}'];
    const defines = [...macros, `_dbpath ${w.path(folder)}/db`].flatMap((macro) => ['-D', macro]);
    await w.ok(['rpmbuild', '-bb', '--target', one.arch ?? 'noarch', ...defines, `${folder}/spec`]);
    return `${folder}/RPMS/out.rpm`;
  },
  install: (w, root, files, mode = '-U') =>
    w.ok([...rpm(w, root), mode, '--oldpackage', '--ignorearch', '--nodeps', ...files]),
  remove: (w, root, name) => w.ok([...rpm(w, root), '-e', name]),
  // Even a query writes to the database, so it gets a copy.
  async list(w, root) {
    await w.sh(`rm -rf query; cp -a ${root} query`);
    return linesOf(await w.ok([...rpm(w, 'query'), '-qa', '--qf', '%{NAME} %{EVR} %{ARCH}\n']));
  },
};

const pacman = (root) =>
  `pacman --config /dev/null --logfile /dev/null --noconfirm -r ${root} -b ${root}/var/lib/pacman`;

export const PACMAN = {
  needs: ['root', 'pacman', 'bsdtar'],
  async make(w, one) {
    const folder = stage(w, one);
    w.write(`${folder}/.PKGINFO`, `pkgname = ${one.name}\npkgver = ${one.version}\narch = any\n`);
    await w.sh(`cd ${folder}; bsdtar -czf .MTREE --format=mtree *; bsdtar -cf "$PWD.tar" .PKGINFO .MTREE *`);
    return `${folder}.tar`;
  },
  install: (w, root, files) => w.sh(`mkdir -p ${root}/var/lib/pacman; ${pacman(root)} -U ${files.join(' ')}`),
  remove: (w, root, name) => w.ok(`${pacman(root)} -R ${name}`),
  list: async (w, root) => linesOf(await w.ok(`${pacman(root)} -Q`)).map((line) => `${line} any`),
};

export const APK_PROGRAM = `${process.env.REFERENCE_BIN}/apk`;
const apk = (w, root) => [APK_PROGRAM, '--root', w.path(root), '--no-network', '--allow-untrusted'];
const CHANGE = ['--no-logfile', '--force-non-repository'];

export const APK = {
  needs: ['root', 'apk in REFERENCE_BIN'],
  async make(w, one) {
    const folder = stage(w, one);
    const facts = [`name:${one.name}`, `version:${one.version}`, 'arch:noarch'].map(
      (fact) => `--info=${fact}`,
    );
    await w.ok([APK_PROGRAM, 'mkpkg', ...facts, '-F', folder, '-o', `${folder}.apk`]);
    return `${folder}.apk`;
  },
  async install(w, root, files) {
    await w.ok(`mkdir -p ${root}`);
    await w.ok([...apk(w, root), 'add', '--initdb', ...CHANGE, ...files]);
  },
  remove: (w, root, name) => w.ok([...apk(w, root), 'del', ...CHANGE, name]),
  async list(w, root) {
    const found = JSON.parse(await w.ok([...apk(w, root), 'query', '--installed', '--format=json', '*']));
    return found.map(({ name, version, arch }) => `${name} ${version} ${arch}`).sort();
  },
};

/** Installs packages such as `{ name, version, arch, files }`, where `files` are paths. */
export async function install(w, tool, root, packages, ...more) {
  await tool.install(w, root, await Promise.all(packages.map((one) => tool.make(w, one))), ...more);
}
