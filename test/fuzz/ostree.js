// The readers of ostree's objects, which must give a result or `Malformed`, and the reader of public keys.
import assert from 'node:assert/strict';
import { createPublicKey, hash } from 'node:crypto';
import { Malformed } from '../../dist/formats/ostree/gvariant.js';
import {
  checksummedStart,
  parseArchiveHeader,
  parseCommit,
  parseDirMeta,
  parseDirTree,
} from '../../dist/formats/ostree/objects.js';
import { keyText, parsePublicKeys, parseSignatures, statedDigest } from '../../dist/formats/ostree/seal.js';
import { noise } from '../helpers/data.js';
import * as write from '../helpers/ostree-writer.js';
import { typed } from './typed.js';

const [A, B] = ['a', 'b'].map((text) => hash('sha256', text));
const XATTRS = [
  [],
  [
    ['security.selinux', 'label\0'],
    ['user.empty', ''],
  ],
  [['user.long', noise(300)]],
];
const KEY = 'Lc9r7Yf5fnXJkYjthPCQcxh+B0Hq8nFaxd99M80aeTk=';
const PEM = `-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEA${KEY}\n-----END PUBLIC KEY-----\n`;

/** A target that parses, and then checks what was accepted. */
const parsing = (parse, check) => (data) => {
  let parsed;
  try {
    parsed = parse(data);
  } catch (error) {
    if (error instanceof Malformed) return;
    throw error;
  }
  check(parsed);
};

const raw = (text) => Buffer.from(text, 'latin1');
const toWrite = (header) => ({
  ...header,
  target: raw(header.target),
  xattrs: header.xattrs.map(({ name, value }) => [raw(name), raw(value)]),
});
const assertChecksum = (text) => assert.match(text, /^[\da-f]{64}$/);

export const OSTREE = {
  'ostree-commit': {
    seeds: () => [
      write.commit({ tree: A, meta: B }),
      write.commit({
        tree: A,
        meta: B,
        parent: A,
        metadata: { version: ['s', write.bytes('1\0')], ...write.statingDigest(B) },
      }),
      write.commit({ tree: A, meta: B, metadata: { long: ['ay', write.bytes(noise(300))] } }),
    ],
    run: parsing(parseCommit, (commit) =>
      [commit.tree, commit.meta, commit.parent ?? A, statedDigest(commit) ?? A].forEach(assertChecksum),
    ),
  },
  'ostree-commitmeta': {
    seeds: () =>
      [0, 1, 5].map((length) => write.commitmeta(Array.from({ length }, (_, seed) => noise(64, seed)))),
    run: parsing(parseSignatures, (all) => assert.deepEqual(parseSignatures(write.commitmeta(all)), all)),
  },
  'ostree-dirtree': {
    seeds: () => [
      write.dirtree(),
      write.dirtree(
        [
          ['..a', A],
          ['é', B],
        ],
        [['b', A, B]],
      ),
      write.dirtree(
        [...'abcdefgh'].map((name) => [name, A]),
        [
          ['i', A, B],
          ['j', B, A],
        ],
      ),
    ],
    run: parsing(parseDirTree, (entries) =>
      entries.forEach(({ name, checksum, meta = A }, index) => {
        assert.doesNotMatch(name, /^\.{0,2}$|[/\0]/);
        assert(index === 0 || entries[index - 1].name < name);
        [checksum, meta].forEach(assertChecksum);
      }),
    ),
  },
  'ostree-dirmeta': {
    seeds: () => XATTRS.map((xattrs) => write.dirmeta({ uid: 7, xattrs })),
    run: parsing(parseDirMeta, (header) =>
      assert.deepEqual(parseDirMeta(write.dirmeta(toWrite(header))), header),
    ),
  },
  // What we hash for a header must be what the tests' own writer makes of it.
  'ostree-filez': {
    seeds: () =>
      XATTRS.flatMap((xattrs) => [
        write.archiveHeader(5, { xattrs }),
        write.archiveHeader(0, { target: 'a/b', xattrs }),
      ]),
    run: parsing(parseArchiveHeader, (header) =>
      assert.equal(hash('sha256', checksummedStart(header)), write.fileChecksum('', toWrite(header))),
    ),
  },
  'ostree-keys': {
    seeds: () => [
      Buffer.from(`# note\n${KEY}\r\n\n${noise(32).toString('base64')}`),
      Buffer.from(PEM + KEY),
      Buffer.from(`\ufeff${KEY}\r\n`, 'utf16le'),
      Buffer.from(createPublicKey(PEM).export({ type: 'spki', format: 'der' })),
    ],
    run: typed((data) => {
      const keys = parsePublicKeys(data);
      assert(keys.length > 0);
      for (const key of keys) assert.match(keyText(key), /^[\w+/]{43}=$/);
    }),
  },
};
