// Reads the xattr security.capability. See capabilities(7), and struct vfs_ns_cap_data in linux/capability.h.
import { toBuffer } from '../../base/bytes.js';
import { quote } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';

/** By their numbers. */
const NAMES = `chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable
  net_bind_service net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot sys_ptrace
  sys_pacct sys_admin sys_boot sys_nice sys_resource sys_time sys_tty_config mknod lease audit_write audit_control
  setfcap mac_override mac_admin syslog wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore`.split(
  /\s+/,
);

/** The value's length in revisions 1, 2 and 3. */
const LENGTHS = [12, 20, 24];

interface Capabilities {
  /** For each capability that is set, by name, its flags: effective, inheritable and permitted. */
  flags: Map<string, string>;
  /** They hold in the user namespaces whose root has this uid. */
  root: number;
}

function parse(value: string): Capabilities | undefined {
  const data = toBuffer(value);
  if (LENGTHS[data[3]! - 1] !== data.length) return undefined;
  const flags = new Map<string, string>();
  for (let number = 0; number < (data[3] === 1 ? 32 : 64); number++) {
    const has = (set: number): boolean =>
      ((data.readUInt32LE(set + 8 * (number >> 5)) >>> (number & 31)) & 1) === 1;
    const sets = `${has(8) ? 'i' : ''}${has(4) ? 'p' : ''}`;
    if (sets)
      flags.set(
        number < NAMES.length ? `cap_${NAMES[number]}` : String(number),
        data[0]! & 1 ? `e${sets}` : sets,
      );
  }
  return { flags, root: data[3] === 3 ? data.readUInt32LE(20) : 0 };
}

/** As setcap(8) takes them, such as `cap_net_admin,cap_net_raw=ep`. */
export function describeCapabilities(value: string): string {
  const parsed = parse(value);
  if (!parsed) return `not valid: ${quote(value)}`;
  const groups = new Map<string, string[]>();
  for (const [name, flags] of parsed.flags) upsert(groups, flags, () => []).push(name);
  const text = Array.from(groups, ([flags, names]) => `${names.join(',')}=${flags}`).join(' ') || '=';
  return parsed.root === 0 ? text : `${text} [rootid=${parsed.root}]`;
}

/** A value that is not valid counts as more, since a later kernel may understand it. */
export function grantsMore(value: string, before: string | undefined): boolean {
  const [now, old] = [parse(value), before === undefined ? undefined : parse(before)];
  if (!now) return value !== before;
  const had = old?.root === now.root ? old.flags : undefined;
  return [...now.flags].some(([name, flags]) => [...flags].some((flag) => !had?.get(name)?.includes(flag)));
}
