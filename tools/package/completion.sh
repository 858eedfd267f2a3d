# shellcheck shell=bash
# Bash completion for xorfs and xorsched. Commands and options are read from their --help.

_xorfs_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "${COMP_WORDS[COMP_CWORD]}")
}

_xorfs_complete() {
    local program=$1 word=$2 previous=$3
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        _xorfs_offer "--help --version $("$program" --help |
            sed -nE 's/^(  |(Usage:)? +xorsched )([a-z]+) .*/\3/p' | sort -u)"
    elif [[ $previous == --code ]]; then
        _xorfs_offer "cauchy reed-solomon blaum-roth liberation liber8tion evenodd rdp star z gz"
    elif [[ $previous == --matrix ]]; then
        _xorfs_offer "original normalized good optimal annealed genetic best"
    elif [[ $previous == --method ]]; then
        _xorfs_offer "naive cshr uber-cshr subex subex-weighted mw mw-ss mw-matching mw2 uber-xset
            optimal optimal-sub best"
    elif [[ $previous == disk && $COMP_CWORD == 2 ]]; then
        _xorfs_offer "add remove replace"
    elif [[ $word == -* ]]; then
        _xorfs_offer "$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null |
            grep -oE '(^|[[| ])--?[A-Za-z][a-z-]*' | tr -d '[| ' | sort -u)"
    fi
}

complete -o default -o bashdefault -F _xorfs_complete xorfs xorsched
