# shellcheck shell=bash
# Completion for alphafs. Commands, flags and mount options are read from its --help.

# Prints the mount options whose line starts with one of the marks $2, with each word they take.
_alphafs_options() {
  local line value values
  while read -r line; do
    if [[ $line != *=* ]]; then
      printf '%s\n' "${line//, /$'\n'}"
      continue
    fi
    IFS='|' read -ra values <<<"${line#*=}"
    for value in "${values[@]}"; do echo "${line%%=*}=${value##[[:upper:]]*}"; done
  done < <("$1" mount --help | sed -n "/^Mount options/,\$ s/^[$2] \([a-z]\)/\1/p")
}

# Completes the last of a list of mount options.
_alphafs_complete_option() {
  local last=${cur##*,} option
  while read -r option; do
    [[ $option == "$last"* ]] || continue
    [[ $last == *=* || $option != *=* ]] || option=${option%%=*}=
    option=${cur%"$last"}$option
    # Readline replaces only what follows the last equals sign.
    COMPREPLY+=("${option#"${cur%"${cur##*=}"}"}")
  done < <(_alphafs_options "$1" "$2")
  compopt -o nospace 2>/dev/null
}

_alphafs() {
  # shellcheck disable=SC2034  # _init_completion sets all four.
  local cur prev words cword
  _init_completion -n = || return
  local program=${words[0]/#\~/$HOME} command=${words[1]} choices
  if ((cword == 1)); then
    choices="--help --version $("$program" --help | sed -n '/^Subcommands/,/^$/ s/^  \([a-z]\+\).*/\1/p')"
  elif [[ $command == mount && $prev == @(-o|--options) ]]; then
    _alphafs_complete_option "$program" '* '
    return
  elif [[ $cur == -* ]]; then
    choices=$("$program" "$command" --help 2>/dev/null | sed -n 's/^  \(-[^ ]*\).*/\1/p' | tr , ' ')
  elif [[ $command == set ]] && ((cword > 2)); then
    _alphafs_complete_option "$program" '*'
    return
  else
    _filedir
    return
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$cur")
}

complete -F _alphafs alphafs
