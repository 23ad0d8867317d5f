"""The manual's Python runs, its commands parse, and its links lead somewhere."""

import argparse
import re
import shlex
from collections import Counter
from pathlib import Path
from unittest import mock
from urllib.parse import unquote, urlsplit

import pytest
from makers import may_be_flagged
from markdown_it import MarkdownIt
from matplotlib import pyplot

from sediff.baselines.presets import BASELINE_PRESETS
from sediff.cli import main, train, train_baseline

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("model_cards/*.md"))]
NOT_RUN = re.compile(r"<!-- not run: \S.* -->")
SHELLS = ("sh", "bash", "shell")
BASELINE_SCRIPTS = {f"examples/train_{model.replace('-', '_')}.py": model for model in BASELINE_PRESETS}


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def blocks(page, languages):
    return [token for token in tokens(page) if token.type == "fence" and token.info.strip() in languages]


def snippets(page):
    """Each starts with as many empty lines as lie above it, so that a traceback names the page's own line."""
    lines = ["", *page.read_text("utf-8").splitlines()]
    wanted = [block for block in blocks(page, ["python"]) if not NOT_RUN.fullmatch(lines[block.map[0]].strip())]
    return ["\n" * (block.map[0] + 1) + block.content for block in wanted]


def run_snippets(page):
    namespace = {"__name__": "__main__"}
    try:
        for source in snippets(page):
            exec(compile(source, str(page), "exec"), namespace)
    finally:
        pyplot.close("all")


def commands(page):
    """The words of each simple command in the shell blocks."""
    for block in blocks(page, SHELLS):
        for line in block.content.replace("\\\n", " ").splitlines():
            lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
            lexer.whitespace_split = True
            words = []
            for word in [*lexer, ";"]:
                if not word or word.strip(lexer.punctuation_chars):
                    # What may stand before a program's name.
                    if words or not re.fullmatch(r"do|then|\w+=.*", word):
                        words.append(word)
                elif words:
                    yield words
                    words = []


class Parsed(Exception):
    """Stops a command between parsing its arguments and acting on them."""


def parse(words):
    """Exits as the command would on a wrong argument. Other people's programs are passed over."""
    parse_args = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser, arguments):
        raise Parsed(parse_args(parser, arguments))

    for place, word in enumerate(words):
        rest = words[place + 1 :]
        if Path(word).name == "sediff" and (place == 0 or words[place - 1] == "-m"):
            with mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop), pytest.raises(Parsed):
                main.main(rest)
        elif word == "examples/train_sediff.py":
            train.parse_arguments(rest)
        elif word in BASELINE_SCRIPTS:
            with mock.patch.object(train_baseline, "launch"):
                train_baseline.main(BASELINE_SCRIPTS[word], rest)
        elif re.fullmatch(r"(examples|scripts)/\w+\.py", word) and not (ROOT / word).is_file():
            raise SystemExit(f"There is no {word}")


def wrong_commands(page):
    wrong = []
    for words in commands(page):
        try:
            parse(words)
        except SystemExit as stop:
            # --help exits too, with 0.
            if stop.code:
                wrong.append(shlex.join(words))
    return wrong


def anchors(page):
    """As GitHub names them: a repeated heading gets -1, -2 and so on."""
    found, seen, parsed = set(), Counter(), tokens(page)
    for place in (place for place, token in enumerate(parsed) if token.type == "heading_open"):
        text = "".join(part.content for part in parsed[place + 1].children)
        name = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
        found.add(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return found


def broken_links(page):
    parts = [part for token in tokens(page) for part in token.children or ()]
    broken = []
    for link in filter(None, (part.attrGet("href") or part.attrGet("src") for part in parts)):
        address = urlsplit(link)
        if address.scheme:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        heading = unquote(address.fragment) if target.suffix == ".md" else ""
        if not target.exists() or (heading and heading not in anchors(target)):
            broken.append(link)
    return broken


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@may_be_flagged
@each_of([page for page in PAGES if snippets(page)])
def test_the_python_runs(page, tmp_path, monkeypatch):
    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)
    # The name of a folder that a page has not made would be looked up on the Hub.
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("datasets.config.HF_HUB_OFFLINE", True)
    run_snippets(page)


@each_of([page for page in PAGES if blocks(page, SHELLS)])
def test_the_commands_parse(page):
    assert wrong_commands(page) == []


@each_of(PAGES)
def test_the_links_resolve(page):
    assert broken_links(page) == []


def test_ci_runs_the_readmes_test_command():
    (command,) = [words for words in commands(ROOT / "README.md") if Path(words[0]).name == "pytest"]
    assert shlex.join(command) in (ROOT / ".ci" / "run").read_text("utf-8").splitlines()


FAULTY = """\
# A `page`, with faults

```python
divisor = 0
```
<!-- not run: it needs a server -->
```python
divisor = 1
```
```python
1 / divisor
```
```sh
sediff --help && sediff generate "AF; LBBB" --out af  # --comment
cd here && THREADS=1 sediff generate AF \\
    --colour red > log
for name in sediff other; do accelerate launch -m sediff prepare $name; done
accelerate launch examples/train_sediff.py --set prior.steps=1
accelerate launch examples/train_wavegan.py --data ptbxl --set steps=1
python scripts/absent.py
```

| [here](#a-page-with-faults) | [no heading](page.md#absent) |
|---|---|
| [outside](https://example.org/absent) | ![no file](absent.png) |
"""


def test_a_faulty_page_is_caught(tmp_path):
    (page := tmp_path / "page.md").write_text(FAULTY, encoding="utf-8")
    with pytest.raises(ZeroDivisionError) as caught:
        run_snippets(page)
    assert caught.traceback[-1].lineno == FAULTY.splitlines().index("1 / divisor")
    assert wrong_commands(page) == [
        "sediff generate AF --colour red",
        "accelerate launch -m sediff prepare '$name'",
        "accelerate launch examples/train_sediff.py --set prior.steps=1",
        "accelerate launch examples/train_wavegan.py --data ptbxl --set steps=1",
        "python scripts/absent.py",
    ]
    assert broken_links(page) == ["page.md#absent", "absent.png"]
