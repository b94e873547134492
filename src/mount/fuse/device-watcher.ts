// Waits on the event loop until /dev/fuse has a request, which Node alone cannot do.
import { Socket } from 'node:net';
import { orNothing } from '../../base/errors.js';
import { systemCall } from '../../system/process/addon.js';

const LOOK_AGAIN_MS = 10;
const QUESTION = Buffer.of(1);

/** A thread of the addon watches the device. It answers each byte that we send it, once the device can be read. */
export class DeviceWatcher {
  private socket: Socket | undefined;
  private isAsking = false;
  private onWake: (() => void) | undefined;

  constructor(private readonly device: number) {}

  /** Settles when the device can be read, at `close`, and now and then for no reason. */
  readable(): Promise<void> {
    const socket = (this.socket ??= this.connect());
    // With no descriptor or thread to spare, we look again soon.
    if (!socket) return new Promise((resolve) => setTimeout(resolve, LOOK_AGAIN_MS));
    if (!this.isAsking) socket.write(QUESTION);
    this.isAsking = true;
    return new Promise((resolve) => (this.onWake = resolve));
  }

  close(): void {
    this.socket?.destroy();
  }

  private connect(): Socket | undefined {
    const fd = orNothing(() => systemCall('watchDevice', this.device));
    if (fd === undefined) return undefined;
    const onAnswer = (): void => {
      this.isAsking = false;
      this.onWake?.();
    };
    return new Socket({ fd })
      .on('data', onAnswer)
      .on('error', () => undefined)
      .on('close', () => {
        this.socket = undefined;
        onAnswer();
      });
  }
}
