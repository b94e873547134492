// The command `cfs completion`.
import { command } from '../arguments/command.js';
import { completionScript, SHELLS } from '../arguments/completion.js';
import { required } from '../arguments/definitions.js';

export default command({
  summary: 'Print a script that adds tab completion for cfs to a shell',
  examples: ['source <(cfs completion bash)', 'source <(cfs completion zsh)', 'cfs completion fish | source'],
  args: { shell: required('the shell that will run the script', SHELLS) },
  flags: {},
  async run({ args }, out) {
    const commands = await out.surroundings.allCommands();
    return out.report(undefined, () => completionScript(args.shell as (typeof SHELLS)[number], commands));
  },
});
