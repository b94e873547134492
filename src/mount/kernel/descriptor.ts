// Lends a file descriptor to synchronous work, and closes it afterwards.
import { closeSync } from 'node:fs';

export function withDescriptor<T>(fd: number, work: (fd: number) => T): T {
  try {
    return work(fd);
  } finally {
    closeSync(fd);
  }
}
