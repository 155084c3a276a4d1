// The scripts know no command: at each Tab they ask `postern __complete` (see answer.ts), so a saved
// one stays right through every upgrade. The words go through a pipe, since one may be a secret.

export type Shell = "bash" | "zsh" | "fish";

const BASH = String.raw`
# Completion for postern.
_postern() {
  local line=$COMP_LINE word index words=()
  # Bash splits words at = and :, so join what no space parts.
  for ((index = 0; index <= COMP_CWORD; index++)); do
    word=@{COMP_WORDS[index]-}
    if ((index > 0)) && [[ $line != [[:space:]]* ]]; then
      words[@{#words[@]} - 1]+=$word
    else
      words+=("$word")
    fi
    line=@{line#*"$word"}
  done
  COMPREPLY=()
  while IFS= read -r line; do
    if [[ $line == :files ]]; then
      compopt -o default 2>/dev/null
    else
      COMPREPLY+=("@{line%%$'\t'*}")
    fi
  done < <(printf '%s\0' "@{words[@]:1}" | postern __complete 2>/dev/null)
}
# Bash 3, which macOS has, cannot turn file names on for one completion alone.
if type compopt >/dev/null 2>&1; then
  complete -F _postern postern
else
  complete -o default -F _postern postern
fi
`;

const ZSH = String.raw`#compdef postern
# Completion for postern.
_postern() {
  local -a lines
  lines=(@{(f)"$(printf '%s\0' "@{(@Q)words[2,CURRENT-1]}" "$PREFIX" | postern __complete 2>/dev/null)"})
  compset -P 1 '--*='
  if [[ @{lines[1]-} == :files ]]; then
    _files
  else
    lines=(@{lines/$'\t'/:})
    _describe postern lines
  fi
}
if [[ @{funcstack[1]-} == _postern ]]; then
  _postern "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }
  compdef _postern postern
fi
`;

const FISH = String.raw`# Completion for postern.
function __postern_complete
    set -l current (commandline -ct)
    set -l flag (string match -r -- '^--[^=]*=' "$current")
    set -l lines (printf '%s\0' (commandline -opc)[2..] "$current" | postern __complete 2>/dev/null)
    if test "$lines[1]" = :files
        set lines (__fish_complete_path (string replace -r -- '^--[^=]*=' '' "$current"))
    end
    string join \n -- "$flag"$lines
end
complete -c postern -f -a '(__postern_complete)'
`;

/** Above, `@{` stands for the shells' dollar and brace, which a template would take for its own. */
const withDollars = (script: string): string => script.replaceAll("@{", () => "${");

export const SCRIPTS: Record<Shell, string> = {
  bash: withDollars(BASH),
  zsh: withDollars(ZSH),
  fish: FISH,
};
