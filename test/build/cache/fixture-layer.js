// The layer that fixtures/formats/layers-2.cache remembers. Its bytes must not change.
import { bootcRoot, file } from './setting.js';

export const FIXTURE_LAYER = [
  ...bootcRoot(),
  {
    ...file('usr/tool'),
    uid: 7,
    gid: 8,
    pax: { mtime: '1700000000.5', 'SCHILY.xattr.security.capability': '\xff' },
  },
  { name: 'usr/small', data: 'inline', mode: 0o600, mtime: 2 ** 33 },
  { name: 'usr/again', type: '1', linkname: 'usr/tool' },
  { name: 'usr/link', type: '2', linkname: 'tool' },
  { name: 'usr/null', type: '3', device: [1, 3] },
  { name: 'usr/.wh.gone' },
];
