"""Holds the man pages, the manual and the completions against what the program says of itself."""

import re
import shlex

import pytest
from host import ALPHAFS, REPOSITORY, alphafs, run

PACKAGING = REPOSITORY / "packaging"
FLAG = r"(?<![\w-])--?[a-z][a-z-]*"


def sections(page, marker):
    """Maps each heading of a man page to its text, without the markup."""
    text = (PACKAGING / "man" / page).read_text()
    text = re.sub(r"\*|(?<![a-z])_|_(?![a-z])", "", text)
    parts = re.split(r"^(#+) (.*)\n", text, flags=re.M)[1:]
    return {heading: body for level, heading, body in zip(*[iter(parts)] * 3) if level == marker}


def entries(text):
    """Maps each term to its indented description."""
    return {term: " ".join(description.split())
            for term, description in re.findall(r"^(\S.*)\n((?:\t.*\n)+)", text, flags=re.M)}


def flags_of(command):
    names = re.findall(r"^  (-\S+)", alphafs(command, "--help").stdout, flags=re.M)
    return set(re.findall(FLAG, " ".join(names))) - {"-h", "--help", "--version"}


@pytest.fixture(scope="module")
def commands():
    listing = alphafs("--help").stdout.partition("Subcommands:")[2]
    names = re.findall(r"^  ([a-z]+)", listing, flags=re.M)
    assert "mount" in names
    return names


def test_every_command_has_an_example_and_a_version(commands):
    for command in commands:
        assert f"Example:\n  alphafs {command} " in alphafs(command, "--help").stdout
        assert alphafs(command, "--version").stdout == alphafs("--version").stdout


def test_the_man_page_has_exactly_the_commands_and_their_flags(commands):
    documented = {heading.split()[0]: set(re.findall(FLAG, " ".join(entries(text))))
                  for heading, text in sections("alphafs.1.scd", "##").items()}
    assert documented == {command: flags_of(command) for command in commands}


def test_the_manual_shows_every_command_and_no_other_flags(commands):
    text = (REPOSITORY / "docs/commands.md").read_text()
    for command in commands:
        usage, = re.findall(rf"^\| `alphafs {command} ([^`]*)`", text, flags=re.M)
        assert set(re.findall(FLAG, usage)) <= flags_of(command)


def test_the_man_page_has_exactly_the_options_with_their_values_and_defaults():
    table = alphafs("mount", "--help").stdout.partition("Mount options")[2]
    rows = re.findall(r"^([* ]) (\S.*)\n {6}.*?(?: \[(.*)\])?$", table, flags=re.M)
    assert len(rows) > 20
    page = sections("mount.alphafs.8.scd", "#")
    documented = {(mark, usage, "".join(re.findall(r"Default: (\S+)\.", description)))
                  for mark, heading in (("*", "LIVE OPTIONS"), (" ", "OTHER OPTIONS"))
                  for usage, description in entries(page[heading]).items()}
    assert documented == set(rows)


@pytest.mark.parametrize("line, expected", [
    ("um", ["umount"]),
    ("format v --f", ["--force"]),
    ("mount v m -o ro,cache", ["ro,cache_size="]),
    ("mount v m -o nodis", ["nodiscard"]),
    ("mount v m -o alpha=8,compress=", ["none", "lz4", "zstd"]),
    ("mount v m -o alpha=8,nosu", ["8,nosuid"]),
    ("set m ke", []),
    ("set m dirty", ["dirty_expire="]),
])
def test_bash_completes(line, expected):
    script = """
        source /usr/share/bash-completion/bash_completion && source "$0"
        COMP_LINE=$1 COMP_POINT=${#1} COMP_WORDS=($1)
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _alphafs
        echo "${COMPREPLY[@]}"
    """
    result = run("bash", "-c", script, PACKAGING / "completion/alphafs.bash",
                 f"{shlex.quote(str(ALPHAFS))} {line}")
    assert (result.stdout.split(), result.stderr) == (expected, "")


@pytest.mark.parametrize("line, completed", [
    ("um", "umount"),
    ("format v --fo", "format v --force"),
    ("mount v m -o ro,compress=z", "mount v m -o ro,compress=zstd"),
])
def test_zsh_completes(scratch, line, completed):
    script = r"""
        zmodload zsh/zpty && zpty shell zsh -f
        zpty -w shell "fpath+=${(q)1}; autoload compinit; compinit -uD"
        zpty -w shell 'alphafs() { [[ $* == *--help ]] && $PROGRAM $* || echo "ran:$*:" }'
        zpty -w shell "alphafs $2"$'\t'
        zpty -r shell output '*ran:[a-z]*:*' && print -r -- $output
    """
    result = run("env", f"PROGRAM={ALPHAFS}", f"HOME={scratch}", "zsh", "-fc", script, "zsh",
                 PACKAGING / "completion", line)
    assert f"ran:{completed}:" in result.stdout
