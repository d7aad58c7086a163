"""The manual's commands, as a user without a board would type them."""

import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import typer.main

from stimloop.cli import app, load_command

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "tests/README.md", *sorted(ROOT.glob("docs/*.md"))]
# These need a person or a board. Tests of the browser, the radio and the emulator run them.
NEEDS_MORE = re.compile(r"^mpremote|^stimloop (view|key|flash( --name|$))")
SEQUELS = ("experiments", "reports", "files", "board", "page", "export", "flashing")


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"))


def follow(name, stimloop):
    for language, text in blocks(ROOT / "docs" / f"{name}.md"):
        if language == "python":
            exec(text, {})
            continue
        for line in text.splitlines():
            words = shlex.split(line.replace("serial:", "sim:"), comments=True)
            if words[0] == "echo":
                subprocess.run(line, shell=True, check=True)
            elif not NEEDS_MORE.match(" ".join(words)):
                if words[1] in ("selftest", "configure", "status") and "--device" not in words:
                    words += ["--device", "sim:"]
                status, _, errors = stimloop("", *words[1:])
                assert (words[0], status) == ("stimloop", 0), f"{name}: {line}\n{errors}"


@pytest.mark.parametrize("pages", [SEQUELS, pytest.param(["calibration"], marks=pytest.mark.slow)])
def test_a_first_experiment_and_the_pages_that_go_on_from_it(pages, stimloop, tmp_path):
    follow("first-experiment", stimloop)
    assert "stimulation" in (tmp_path / "day1/events.tsv").read_text()
    assert "stimulation" not in (tmp_path / "dry-run/events.tsv").read_text()
    (tmp_path / "day1/report.html").unlink()
    np.savetxt("rat.csv", [1, 2, 3], header="EEG", comments="")
    for name in pages:
        follow(name, stimloop)


@pytest.mark.parametrize(
    "name", ["decoders", *(pytest.param(n, marks=pytest.mark.slow) for n in ("python", "vagus"))]
)
def test_a_page_that_starts_from_nothing(name, stimloop, tmp_path):
    follow(name, stimloop)
    assert any("stimulation" in path.read_text() for path in tmp_path.glob("*/events.tsv"))


def test_every_command_option_and_make_target_that_a_page_names_exists():
    targets, seen = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text()), set()
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        lines = re.findall(r"`([^`\n]+)`", text) + text.splitlines()
        for words in (line.partition("#")[0].split() for line in lines if line.isprintable()):
            if words[:1] == ["make"] and len(words) in (2, 3):
                assert words[1] in targets, (page.name, words)
            if (
                words[:1] != ["stimloop"]
                or len(words) < 2
                or not words[1].islower()
                or words[1] in ("is", "--help")
            ):
                continue
            command = load_command(words[1])
            if hasattr(command, "commands") and len(words) > 2:
                command = command.commands[words[2]]
            options = {name for each in command.params for name in each.opts + each.secondary_opts}
            assert {word for word in words if word.startswith("-")} <= options, (page.name, words)
            seen.add(words[1])
    listed = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert len(seen) > 20
    assert [name for name in typer.main.get_command(app).commands if f"`{name}" not in listed] == []


def test_the_readme_lists_every_page_and_every_link_leads_to_a_file_and_a_heading():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [
        page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme
    ] == []
    for page in [*PAGES, *ROOT.glob("hardware/*/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            text = (page.parent / target if target else page).read_text(errors="replace")
            headings = [
                re.sub(r"[^\w -]", "", h) for h in re.findall(r"(?m)^#+ (.*)", text.lower())
            ]
            assert not anchor or anchor in [h.replace(" ", "-") for h in headings], (page, anchor)
