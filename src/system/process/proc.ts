// Finds this process and its open files in /proc. See proc(5).
import { fstatSync, readlinkSync, statSync } from 'node:fs';
import { orNothing } from '../../base/errors.js';

let id: string | undefined;
let showsDescriptors: boolean | undefined;

/**
 * This process's number in /proc. Empty if /proc is not mounted, or does not show this process. `process.pid` will
 * not do: in a PID namespace that kept its parent's /proc, it names another process there.
 */
export const idInProc = (): string => (id ??= orNothing(() => readlinkSync('/proc/self')) ?? '');

/** A short path to an open file that stays true if the file moves. Other programs can use it too. */
export function pathOfDescriptor(fd: number, fallback: string): string {
  const path = `/proc/${idInProc()}/fd/${fd}`;
  if (showsDescriptors === undefined) {
    const [shown, open] = [orNothing(() => statSync(path)), fstatSync(fd)];
    showsDescriptors = shown?.ino === open.ino && shown.dev === open.dev;
  }
  return showsDescriptors ? path : fallback;
}
