// The readers of package databases. Whatever a file holds, the result is packages or a warning, and never an error.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { diff } from '../../dist/api/diff.js';
import { Tree } from '../../dist/api/tree.js';
import { PACKAGE_MANAGERS } from '../../dist/formats/packages/inventory.js';
import { texts } from './typed.js';

const STATUS = 'Package: a\nStatus: install ok installed\nArchitecture: all\nVersion: 1:2~b-3\nA: b\n c\n\n';
const TEXTS = {
  'var/lib/dpkg/status': STATUS,
  'var/lib/dpkg/updates/0000': STATUS.replace('installed', 'config-files'),
  'var/lib/dpkg/diversions': '/a\n/b\nc\n',
  'var/lib/dpkg/info/a.list': '/.\n/a\n',
  'lib/apk/db/installed': 'P:a\nV:1.2_p3-r4\nA:x86\nF:\nR:a\nF:lib\n\n',
  'var/lib/pacman/local/a-1-1/desc': '%NAME%\na\n\n%VERSION%\n1-1\n\n%ARCH%\nany\n\n',
  'var/lib/pacman/local/a-1-1/files': '%FILES%\na\nlib/\n\n',
  'a-1.dist-info/METADATA': 'Name: a\nVersion: 1!2rc3.post4+b\n\ntext',
  'a-1.dist-info/RECORD': 'a,,\r\n"../""b",c,1\r\n',
  'lib/node_modules/a/package.json': '{"name":"a","version":"1.0.0-b.1","bin":{"a":"b"}}',
};
const DISTROLESS = { 'var/lib/dpkg/status.d/a': STATUS, 'var/lib/dpkg/status.d/a.md5sums': '0123abcd  a\n' };

function treeOf(files) {
  const [tree, made] = [new Tree(), new Set()];
  for (const [path, data] of Object.entries(files)) {
    for (const { index } of path.matchAll(/\//g))
      if (made.size < made.add(path.slice(0, index)).size) tree.addDirectory(path.slice(0, index));
    tree.addFile(path, data);
  }
  return tree;
}

async function check(before, after) {
  const [a, b] = [treeOf({ ...before, a: 'old' }), treeOf({ ...before, ...after, a: 'new' })];
  const { packages } = await diff(a, b, { threads: 1, explain: false });
  for (const { name, after } of packages?.changes ?? []) assert(name !== '' && after !== '');
}

/** The first byte chooses the file. */
function oneOf(files) {
  const paths = Object.keys(files);
  return {
    seeds: texts(...paths.map((path, index) => String.fromCharCode(index) + files[path])),
    run: (data) => check(files, { [paths[(data[0] ?? 0) % paths.length]]: data.subarray(1) }),
  };
}

/** The header of a package with a name, a version, a release, an epoch and one file. */
function rpmHeader() {
  const tags = {
    1000: 'a\0',
    1001: '1\0',
    1002: '2\0',
    1003: '\0\0\0\x01',
    1116: '\0\0\0\0',
    1117: 'a\0',
    1118: '/\0',
  };
  const [index, values] = [[], Object.values(tags).join('')];
  let offset = 0;
  for (const [tag, value] of Object.entries(tags)) {
    index.push(Number(tag), value.length === 4 ? 4 : 8, offset, 1);
    offset += value.length;
  }
  const words = [index.length / 4, values.length, ...index].map((word) => word.toString(16).padStart(8, '0'));
  return words.join('') + Buffer.from(values).toString('hex');
}

/** A small database, and another whose row is still in its write-ahead log. */
function rpmSeeds() {
  const start = 'pragma page_size=512; create table Packages(hnum integer primary key, blob blob)';
  const row = `insert into Packages values (1, x'${rpmHeader()}')`;
  return [
    `sqlite3 db "${start}; ${row}"; cat db`,
    `sqlite3 db "${start}; pragma journal_mode=wal; ${row}" '.system cat db db-wal >both' >/dev/null; cat both`,
  ].map((script) => execFileSync('sh', ['-ec', `cd "$(mktemp -d)"; ${script}; rm -r "$PWD"`]));
}

export const PACKAGES = {
  'packages-text': oneOf(TEXTS),
  'packages-distroless': oneOf(DISTROLESS),
  'packages-rpm': {
    seeds: rpmSeeds,
    run: (data) =>
      check(
        {},
        {
          'var/lib/rpm/rpmdb.sqlite': data.subarray(0, 1024),
          'var/lib/rpm/rpmdb.sqlite-wal': data.subarray(1024),
        },
      ),
  },
  'packages-versions': {
    seeds: texts('1:1.0~a-1 1.0^b+-2.1', '1.02a_rc1_p~0f-r1 1!2a1.post2.dev3+b.1', '1.0.0-a.1+b v1.0.0'),
    run(data) {
      const [a, b = ''] = data.toString('latin1').split(' ');
      for (const { name, compare } of Object.values(PACKAGE_MANAGERS))
        assert(compare(a, a) === 0 && Math.sign(compare(a, b)) + Math.sign(compare(b, a)) === 0, name);
    },
  },
};
