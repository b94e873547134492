// Writes the completion scripts for bash, zsh and fish from the commands' definitions.
import type { Definition, Flag } from './definitions.js';

export const SHELLS = ['bash', 'zsh', 'fish'] as const;

type Commands = [name: string, command: Definition][];

const choicesOf = (flag: Flag): readonly string[] => flag.options ?? flag.offers ?? [];
const flagsOf = (command: Commands[number][1]): [string, Flag][] => Object.entries(command.flags);
/** The words that can follow `prefix` in a command's name. */
const wordsAt = (commands: Commands, prefix: string): string =>
  [
    ...new Set(
      commands
        .filter(([name]) => name.startsWith(prefix))
        .map(([name]) => name.slice(prefix.length).split(' ')[0]),
    ),
  ].join(' ');

const spellings = (key: string, { char }: Flag): string[] => [`--${key}`, ...(char ? [`-${char}`] : [])];

function bash(commands: Commands): string[] {
  const flagCases = commands.map(
    ([name, command]) =>
      `      '${name}') words='${[...flagsOf(command).map(([flag]) => `--${flag}`), '--help'].join(' ')}' ;;`,
  );
  const valueCases = commands.flatMap(([name, command]) =>
    flagsOf(command)
      .filter(([, flag]) => choicesOf(flag).length > 0)
      .map(
        ([key, flag]) =>
          `      ${spellings(key, flag)
            .map((word) => `'${name} ${word}'`)
            .join('|')}) words='${choicesOf(flag).join(' ')}' ;;`,
      ),
  );
  return [
    '_cfs() {',
    '  local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD-1]} command=${COMP_WORDS[1]} words= start=',
    '  [[ $command == store ]] && command="store ${COMP_WORDS[2]}"',
    '  # bash splits --flag=value into three words.',
    '  [[ $before == = ]] && before=${COMP_WORDS[COMP_CWORD-2]}',
    '  [[ $word == = ]] && word=',
    '  # zsh does not.',
    '  [[ $word == --*=* ]] && { before=${word%%=*}; start=$before=; word=${word#*=}; }',
    `  if ((COMP_CWORD == 1)); then words='${wordsAt(commands, '')} --help --version'`,
    `  elif [[ $COMP_CWORD == 2 && $before == store ]]; then words='${wordsAt(commands, 'store ')}'`,
    '  elif [[ $word == -* ]]; then',
    '    case $command in',
    ...flagCases,
    '    esac',
    '  else',
    '    case "$command $before" in',
    ...valueCases,
    `      'completion completion') words='${SHELLS.join(' ')}' ;;`,
    '    esac',
    '  fi',
    '  COMPREPLY=($(compgen -P "$start" -W "$words" -- "$word"))',
    '}',
    'complete -o default -F _cfs cfs',
  ];
}

function fish(commands: Commands): string[] {
  const quoted = (text = ''): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  const lines = [
    `complete -c cfs -f -n __fish_use_subcommand -a '${wordsAt(commands, '')}'`,
    `complete -c cfs -f -n 'test (count (commandline -opc)) = 2; and __fish_seen_subcommand_from store' -a '${wordsAt(commands, 'store ')}'`,
    `complete -c cfs -f -n '__fish_seen_subcommand_from completion' -a '${SHELLS.join(' ')}'`,
  ];
  for (const [name, command] of commands) {
    const condition = `'string match -q -- "cfs ${name} *" "cfs $(string join " " -- (commandline -opc)[2..]) "'`;
    for (const [key, flag] of flagsOf(command)) {
      const value =
        choicesOf(flag).length > 0
          ? ` -x -a '${choicesOf(flag).join(' ')}'`
          : flag.type !== 'boolean'
            ? ' -r'
            : '';
      lines.push(
        `complete -c cfs -n ${condition} -l ${key}${flag.char ? ` -s ${flag.char}` : ''}${value} -d ${quoted(flag.summary)}`,
      );
    }
  }
  return lines;
}

export function completionScript(shell: (typeof SHELLS)[number], commands: Commands): string[] {
  if (shell === 'fish') return fish(commands);
  const zshPrelude = [
    '(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }',
    'autoload -Uz bashcompinit && bashcompinit',
  ];
  return [...(shell === 'zsh' ? zshPrelude : []), ...bash(commands)];
}
