# Sourced by scripts/run and the test scripts, with $root set to the checkout.

# Exits with 0 on a supported Python, 3 on an older one and 4 on a newer one.
version_check='import sys; v = sys.version_info[:2]; sys.exit(3 * (v < (3, 11)) + 4 * (v > (3, 13)))'

fail() {
    printf 'Error: %s\n' "$*" >&2
    exit 1
}

find_python() {
    if [ -z "${PYTHON:-}" ]; then
        for base in python3 python3.13 python3.12 python3.11 python; do
            "$base" -c "$version_check" 2>/dev/null && return
        done
    fi
    base=${PYTHON:-python3}
    status=0
    "$base" -c "$version_check" 2>/dev/null || status=$?
    remedy="Install Python 3.11, 3.12 or 3.13, and name it, as in PYTHON=python3.13 $0"
    case $status in
        0) ;;
        3) fail "$base is $("$base" -V 2>&1), which is too old. $remedy" ;;
        4) echo "Warning: $("$base" -V) is newer than epljax is tested with (3.11 to 3.13)." >&2 ;;
        *) fail "Cannot run $base. $remedy" ;;
    esac
}

# What an environment was made from. An editable install also ties it to the checkout's path.
stamp() {
    printf '%s\n' "$root"
    cksum <"$root/pyproject.toml"
}

# Whether the environment's Python still runs, and is the one that PYTHON asks for, if it does.
is_usable() {
    which_python='import os, sys; print(os.path.realpath(sys.base_prefix), sys.version_info[:2])'
    found=$("$python" -c "$which_python" 2>/dev/null) || return
    [ -z "${PYTHON:-}" ] || [ "$found" = "$("$PYTHON" -c "$which_python" 2>/dev/null)" ]
}

is_ready() {
    [ "$(cat "$venv/installed" 2>/dev/null)" = "$(stamp)" ] && is_usable
}

# Two first uses at once, as in a pipeline, must not build in one folder together.
take_lock() {
    lock=$venv.lock
    until (set -C && echo $$ >"$lock") 2>/dev/null; do
        [ -e "$lock" ] || fail "Cannot write in $root. Copy the checkout to a folder of your own."
        sleep 1
        kill -0 "$(cat "$lock" 2>/dev/null)" 2>/dev/null || rm -f "$lock" || exit
    done
    trap 'rm -f "$lock"' EXIT
    trap 'exit 130' INT
}

install_into_venv() {
    wanted=$(stamp)
    # Only a finished install leaves its stamp, so anything else is made again from nothing.
    if [ "$(head -n 1 "$venv/installed" 2>/dev/null)" != "$root" ] || ! is_usable; then
        find_python
        echo "Making a virtual environment in $venv. This happens once."
        rm -rf "$venv"
        "$base" -m venv "$venv" ||
            fail "$base cannot make a virtual environment. On Debian, install python3-venv."
    fi
    rm -f "$venv/installed"
    echo "Installing epljax and its dependencies."
    (cd "$root" && "$python" -m pip install --quiet --disable-pip-version-check --no-compile "$@") ||
        fail "The install failed. Check that pip can reach a package index, and run this again."
    # Pip would do this on one core, and to the packages' own tests too. A file may fail harmlessly.
    "$python" -m compileall -qq -j 0 -x '/(tests|pip|debugpy|jedi)/' "$venv/lib" >/dev/null 2>&1 || :
    printf '%s\n' "$wanted" >"$venv/installed"
}

# Usage: prepare_environment FOLDER REQUIREMENT [FURTHER ARGUMENTS FOR PIP]. Sets $python.
prepare_environment() {
    venv=$root/$1
    python=$venv/bin/python
    shift
    is_ready && return
    # The command that follows owns standard input and output.
    (
        take_lock
        is_ready || install_into_venv --editable "$@"
    ) </dev/null >&2
}
