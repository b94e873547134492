// Unified kernel images, laid out as the PE and UKI specifications describe.

/** A PE file with those sections, each a name and a text. */
export function peFile(sections) {
  const data = Buffer.alloc(1024 + 512 * sections.length);
  data.write('MZ');
  data.writeUInt32LE(64, 0x3c);
  data.write('PE\0\0', 64);
  data.writeUInt16LE(sections.length, 70);
  sections.forEach(([name, text], index) => {
    const [header, at] = [88 + 40 * index, 1024 + 512 * index];
    data.write(name, header);
    data.writeUInt32LE(data.write(text, at), header + 8);
    data.writeUInt32LE(at, header + 20);
  });
  return data;
}

/** All that bootc wants of a UKI, but for its command line. */
export const UKI_PARTS = [
  ['.osrel', 'ID=demo\n'],
  ['.linux', 'kernel'],
  ['.initrd', 'initramfs'],
];

export const uki = (commandLine) => peFile([...UKI_PARTS, ['.cmdline', commandLine]]);
