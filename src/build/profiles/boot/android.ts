// The checks that composefs-rs makes, from 0.9.3 on, of an image that boots from an Android boot partition.
import { ComposefsError } from '../../../base/errors.js';
import { show } from '../../../base/escape.js';
import { firstSection } from '../../../formats/pe/sections.js';
import { treeError } from '../../../formats/tree/limits.js';
import type { Row } from '../../../formats/tree/row.js';
import type { TreeFiles } from '../files.js';
import { entriesIn, kernelsIn, ukisIn } from './boot-files.js';

// https://source.android.com/docs/core/architecture/bootloader/boot-image-header
const HEADER = { pageSize: 36, version: 40, size: 1644, end: 1660 };

/** The tree's /boot/aboot-VERSION.img, if it has one. It must be the only way to boot. */
export function androidPayloadIn(files: TreeFiles): Row | undefined {
  const named = (prefix: string): Row[] =>
    files
      .list('/boot')
      .filter(({ path }) => path.startsWith(`/boot/${prefix}-`) && path.endsWith('.img'))
      .map(({ path }) => files.regular(path)!);
  for (const { path } of named('vbmeta'))
    if (!files.find(path.replace('vbmeta', 'aboot')))
      throw treeError(path, 'no aboot image has the same kernel version');
  const [payload, ...more] = named('aboot');
  if (!payload) return undefined;
  if (payload.path === '/boot/aboot-.img') throw treeError(payload.path, 'its name has no kernel version');
  const { ukis, amongAddons } = ukisIn(files);
  const [other] = [...more, ...entriesIn(files), ...ukis, ...amongAddons, ...kernelsIn(files)];
  if (other)
    throw treeError(payload.path, `it must be the only way to boot, and there is ${show(other.path)}`);
  return payload;
}

function isAndroidImage(data: Buffer): boolean {
  if (data.length < HEADER.end || data.toString('latin1', 0, 8) !== 'ANDROID!') return false;
  const size = data.readUInt32LE(HEADER.size);
  return (
    data.readUInt32LE(HEADER.version) === 2 &&
    size >= HEADER.end &&
    size <= data.readUInt32LE(HEADER.pageSize)
  );
}

/** Refuses a tree whose payload is out of place, or is neither an Android boot image of version 2 nor a UKI. */
export async function checkAndroidPayload(files: TreeFiles): Promise<void> {
  const payload = androidPayloadIn(files);
  if (!payload) return;
  const [data] = await files.read([payload]);
  if (isAndroidImage(data!)) return;
  try {
    for (const name of ['.linux', '.initrd']) firstSection(data!, name);
  } catch (error) {
    if (!(error instanceof ComposefsError)) throw error;
    throw treeError(payload.path, `it is no Android boot image of version 2, and ${error.message}`);
  }
  if (files.find(payload.path.replace('aboot', 'vbmeta')))
    throw treeError(payload.path, 'it is a UKI, so it may not have a vbmeta image');
}
