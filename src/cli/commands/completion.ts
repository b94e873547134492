// The command `cfs completion`.
import { CfsCommand } from '../arguments/command.js';
import { required } from '../arguments/definitions.js';
import { completionScript, SHELLS } from '../arguments/completion.js';

export default class Completion extends CfsCommand {
  static override summary = 'Print a script that adds tab completion for cfs to a shell';
  static override examples = [
    'source <(cfs completion bash)',
    'source <(cfs completion zsh)',
    'cfs completion fish | source',
  ];
  static override args = { shell: required('the shell that will run the script', SHELLS) };
  static override flags = {};

  async run(): Promise<number> {
    const { args } = await this.parse(Completion);
    const commands = await this.session.allCommands();
    return this.report({}, undefined, () =>
      completionScript(args.shell as (typeof SHELLS)[number], commands),
    );
  }
}
