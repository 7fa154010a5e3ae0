"""Reads a YAML file of studies, keeping every value as it was typed: 005 and No stay text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import yaml

from intercensal.common import limits
from intercensal.common.encodings import detect_encoding
from intercensal.common.problems import BACKSLASH_ADVICE, CommandError


@dataclass
class StudyFiles:
    """The studies of one or more files, the file of each, and the line of each study and top-level setting."""

    studies: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    # By (study, setting), with None for the line of the study's own name.
    lines: dict[tuple[str, str | None], int] = field(default_factory=dict)


class _TextLoader(yaml.SafeLoader):
    """A YAML loader that leaves every scalar as text, except nulls and merge keys."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def read_study_files(paths: Sequence[Path]) -> StudyFiles:
    """Read the studies of all the files. Any fault is a CommandError that names the file and, if known, the line."""
    found = StudyFiles()
    for path in paths:
        try:
            _read_into(found, path)
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
            raise CommandError(f"{path}{line}: {_cause(error)}.") from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise CommandError(
                f"{path} is not readable as text. Save it as UTF-8. ({str(error).splitlines()[0]})"
            ) from None
        except OSError as error:
            raise CommandError(f"{path} cannot be read: {error.strerror}.") from None
    return found


def _cause(error: yaml.MarkedYAMLError) -> str:
    """Return the parser's complaint, in plainer words for the two commonest slips."""
    problem = str(error.problem)
    if "escape" in problem:
        return BACKSLASH_ADVICE
    if "'\\t'" in problem:
        return "a tab is used to indent, and YAML needs spaces"
    return problem


def _text_of(path: Path) -> str:
    """Return the file's text, without the invisible characters that would stop the parser."""
    with path.open("rb") as file:
        raw = file.read(limits.STUDY_FILE_BYTES + 1)
    if len(raw) > limits.STUDY_FILE_BYTES:
        raise CommandError(f"{path} is larger than {limits.STUDY_FILE_BYTES >> 20} MB, the limit for a study file.")
    text = raw.decode(detect_encoding(BytesIO(raw))).rstrip("\x1a")
    # Editors leave tabs at the ends of lines, where they mean nothing but stop the parser.
    text = "\n".join(line.rstrip(" \t") for line in text.replace("\r\n", "\n").replace("\r", "\n").split("\n"))
    # Text pasted from a web page has no-break spaces, which YAML does not take for indents or after a colon.
    return re.sub("(?m)^[ \u00a0-]+|:\u00a0+", lambda found: found[0].replace("\u00a0", " "), text)


def _read_into(found: StudyFiles, path: Path) -> None:
    """Add one file's studies, and their lines, to those found so far."""
    text = _text_of(path)
    _check_size(text)
    loader = _TextLoader(text)
    root = loader.get_single_node()
    if not isinstance(root, yaml.MappingNode) or not root.value:
        raise CommandError(
            f"{path} holds no study. It should map each study's name to its settings: see intercensal init."
        )
    _check_keys(root, set())
    for key, node in root.value:
        found.lines[str(key.value), None] = key.start_mark.line + 1
        if isinstance(node, yaml.MappingNode):
            for setting, _ in node.value:
                found.lines[str(key.value), str(setting.value)] = setting.start_mark.line + 1
    studies = loader.construct_document(root)
    if isinstance(studies.get("kind"), str):
        raise CommandError(f"{path} has settings but no study's name. Put a name above them, and indent them under it.")
    for name, study in studies.items():
        if str(name) in found.studies:
            raise CommandError(f'The study "{name}" is in both {found.files[str(name)]} and {path}. Rename one.')
        found.studies[str(name)], found.files[str(name)] = study, path


@dataclass
class _OpenCollection:
    """A list or mapping that the parser is inside, with the count of values before it and the depth reached in it."""

    anchor: str | None
    values_before: int
    deepest: int


def _check_size(text: str) -> None:
    """Refuse a file that is too deep or has too many values once its aliases are expanded.

    This counts the parser's events, so it neither expands anything nor recurses.
    """
    open_collections: list[_OpenCollection] = []
    # The number of values and of levels that each anchor stands for.
    anchored: dict[str | None, tuple[int, int]] = {}
    values = 0
    for event in yaml.parse(text, _TextLoader):
        depth = len(open_collections)
        if isinstance(event, yaml.AliasEvent):
            if any(collection.anchor == event.anchor for collection in open_collections):
                raise yaml.MarkedYAMLError(problem="an alias is used inside itself", problem_mark=event.start_mark)  # type: ignore[arg-type]
            size, height = anchored.get(event.anchor, (1, 0))
            values += size
            depth += height
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = open_collections.pop()
            anchored[closed.anchor] = (values - closed.values_before, closed.deepest - len(open_collections))
            depth = closed.deepest
        elif isinstance(event, yaml.NodeEvent):
            if isinstance(event, yaml.CollectionStartEvent):
                open_collections.append(_OpenCollection(event.anchor, values, depth + 1))
            values += 1
        if open_collections:
            open_collections[-1].deepest = max(open_collections[-1].deepest, depth)
        if depth > limits.YAML_DEPTH or values > limits.YAML_VALUES:
            problem = (
                f"the file passes the limit of {limits.YAML_DEPTH} levels or {limits.YAML_VALUES:,} values, "
                "aliases included"
            )
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)  # type: ignore[arg-type]


def _check_keys(node: yaml.Node, seen: set[int]) -> None:
    """Refuse a key that is given twice, of which YAML would silently keep the last, or that is not plain text.

    `seen` has the ids of the nodes already checked, which an alias may lead to again.
    """
    if id(node) in seen or isinstance(node, yaml.ScalarNode):
        return
    seen.add(id(node))
    lines: dict[str, int] = {}
    for entry in node.value:
        if isinstance(node, yaml.MappingNode):
            key, entry = entry
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(
                    problem="a label that starts with { or [ needs quotes", problem_mark=key.start_mark
                )
            if key.value in lines:
                problem = f'"{key.value}" is given twice, first on line {lines[key.value]}. Keep one'
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            lines[key.value] = key.start_mark.line + 1
        _check_keys(entry, seen)
