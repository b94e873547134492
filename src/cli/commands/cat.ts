// The command `cfs cat`.
import { CfsCommand } from '../arguments/command.js';
import { required } from '../arguments/definitions.js';
import { stores } from '../arguments/flags.js';
import { cat } from '../../api/cat.js';

export default class Cat extends CfsCommand {
  static override summary = 'Print one file from an image, after checking its data against its digest';
  static override examples = ['cfs cat image.cfs /etc/os-release --store objects'];
  static override args = {
    image: required('the image file'),
    path: required("the file's path inside the image"),
  };
  static override flags = { store: stores };

  async run(): Promise<number> {
    const { args, flags } = await this.parse(Cat);
    return this.stream(cat(args.image, args.path, { ...this.runOptions(), store: flags.store }));
  }
}
