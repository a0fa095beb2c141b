"""GraphML, GML and TopoHub, each parsed into the same plain lists of nodes and edges."""

import html
import importlib.resources
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn
from xml.parsers import expat

from .._core.optional import require
from ._text import InputError, PathLike, quoted, suggestion


class Node(NamedTuple):
    """A node as the file has it. Attributes' names are in lower case."""

    id: str
    attributes: dict[str, Any]
    line: int | None


class Edge(NamedTuple):
    """An edge between two nodes' ids."""

    source: str
    target: str
    directed: bool
    attributes: dict[str, Any]
    line: int | None


@dataclass
class Topology:
    """A file's nodes and edges, and its demands by pair of ids."""

    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    demands: dict[tuple[str, str], float] = field(default_factory=dict)


def load_topohub(source: str) -> Topology:
    """A topology of the topohub package, from a name such as ``topohub:sndlib/germany50``."""
    topohub = require("topohub", "topohub")
    key = source.partition(":")[2]
    try:
        if not re.fullmatch(r"[\w-][\w.+-]*(/[\w-][\w.+-]*)+", key):
            raise KeyError(key)
        graph = topohub.get(key)
    except KeyError:
        known = _topohub_names(importlib.resources.files(topohub) / "data", "")
        same_end = [name for name in known if name.rpartition("/")[2].lower() == key.lower()]
        hint = suggestion(same_end[0] if same_end else key, known) or "; names look like sndlib/germany50"
        raise InputError(source, f"TopoHub has no such topology{hint}") from None
    topology = Topology()
    for node in graph["nodes"]:
        place = dict(zip("xy", node.get("pos", ()), strict=False))
        topology.nodes.append(Node(str(node["id"]), {**node, **place}, None))
    for edge in graph["edges"]:
        topology.edges.append(Edge(str(edge["source"]), str(edge["target"]), graph["directed"], edge, None))
    for start, row in graph["graph"].get("demands", {}).items():
        topology.demands.update(
            {(str(start), str(end)): size for end, size in row.items() if str(end) != str(start)}
        )
    return topology


def _topohub_names(folder: Any, prefix: str) -> list[str]:
    names = []
    for item in folder.iterdir():
        if item.is_dir():
            names += _topohub_names(item, f"{prefix}{item.name}/")
        elif item.name.endswith(".json"):
            names.append(prefix + item.name.removesuffix(".json"))
    return sorted(names)


def parse_graphml(path: PathLike, text: str) -> Topology:
    """Read GraphML. Nested graphs are flattened, and yEd's labels and places are understood."""
    return _GraphML(path).parse(text)


class _GraphML:
    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._topology = Topology()
        self._keys: dict[str, tuple[str, str]] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self._open: list[tuple[str, dict[str, str]]] = []
        self._owners: list[dict[str, Any]] = [{}]
        self._directed: list[bool] = []
        self._graphs = 0
        self._text: list[str] = []
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._refuse_entity

    def parse(self, text: str) -> Topology:
        body = text.lstrip()
        self._skipped = text.count("\n", 0, len(text) - len(body))
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            cause = f"is not well-formed XML: {expat.ErrorString(error.code)}"
            raise InputError(self._path, cause, self._skipped + error.lineno) from None
        return self._topology

    def _line(self) -> int:
        return self._skipped + self._parser.CurrentLineNumber

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(self._path, cause, self._line())

    def _refuse_entity(self, name: str, *_: Any) -> None:
        self._fail(f"has the XML entity {quoted(name)}; entities are not expanded")

    def _needed(self, tag: str, given: dict[str, str], name: str) -> str:
        return given[name] if name in given else self._fail(f"<{tag}> has no {name}")

    def _start(self, tag: str, given: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        parent = self._open[-1][0] if self._open else None
        if parent is None and tag != "graphml":
            self._fail(f"is XML but not GraphML: it starts with <{tag[:60]}>")
        self._open.append((tag, given))
        self._text.clear()
        if tag == "key":
            key = self._needed(tag, given, "id")
            self._keys[key] = (given.get("attr.name", key).strip().lower(), given.get("for", "all"))
        elif tag == "graph":
            self._graphs += parent == "graphml"
            if self._graphs > 1:
                self._fail("has a second graph; keep one to a file")
            self._directed.append(given.get("edgedefault", "").lower() == "directed")
            self._owners.append({})
        elif tag in ("node", "edge") and parent == "graph":
            self._owners.append(attributes := dict(self._defaults[tag]))
            if tag == "node":
                self._topology.nodes.append(Node(self._needed(tag, given, "id"), attributes, self._line()))
            else:
                source, target = (self._needed(tag, given, end) for end in ("source", "target"))
                directed = (
                    given["directed"].strip().lower() in ("true", "1")
                    if "directed" in given
                    else self._directed[-1]
                )
                self._topology.edges.append(Edge(source, target, directed, attributes, self._line()))
        elif tag == "hyperedge":
            self._fail("has a hyperedge, which is no link between two nodes")
        elif tag == "locator":
            self._fail("has a locator, which stands for a graph in another file")
        elif tag == "Geometry" and given.keys() >= {"x", "y"}:
            # yEd's y axis points down.
            flipped = given["y"][1:] if given["y"].startswith("-") else "-" + given["y"]
            self._owners[-1].update(x=given["x"], y=flipped)

    def _end(self, _: str) -> None:
        tag, given = self._open.pop()
        parent, above = self._open[-1] if self._open else ("", {})
        text = "".join(self._text).strip()
        self._text.clear()
        if tag == "graph":
            self._directed.pop()
        if tag == "graph" or (tag in ("node", "edge") and parent == "graph"):
            self._owners.pop()
        elif tag == "default" and parent == "key":
            name, domain = self._keys[above["id"]]
            for kind, defaults in self._defaults.items():
                if domain in (kind, "all"):
                    defaults[name] = text
        elif tag == "data" and text and parent in ("node", "edge"):
            key = self._needed(tag, given, "key")
            self._owners[-1][self._keys[key][0] if key in self._keys else key.lower()] = text
        elif tag == "NodeLabel" and text:
            self._owners[-1].setdefault("label", text)


_GML_TOKEN = re.compile(r'"[^"]*"?|#[^\n]*|[\[\]\n]|[^\s\[\]"]+')


def parse_gml(path: PathLike, text: str) -> Topology:
    """Read GML. Parallel edges are kept whether or not the file declares a multigraph."""
    graphs = [(value, line) for key, value, line in _gml_tree(path, text) if key == "graph"]
    if len(graphs) != 1 or not isinstance(graphs[0][0], list):
        raise InputError(path, "must hold exactly one graph [ ... ]", graphs[-1][1] if graphs else None)
    entries = graphs[0][0]
    directed = any(key == "directed" and str(value).lower() in ("1", "true") for key, value, _ in entries)
    topology = Topology()
    for kind, value, line in entries:
        if kind not in ("node", "edge") or not isinstance(value, list):
            continue
        drawn = [
            entry
            for key, inner, _ in value
            if key == "graphics" and isinstance(inner, list)
            for entry in inner
        ]
        attributes = {key: item for key, item, _ in drawn if key in ("x", "y") and isinstance(item, str)}
        attributes |= {key: item for key, item, _ in value if isinstance(item, str)}
        for needed in ("id",) if kind == "node" else ("source", "target"):
            if needed not in attributes:
                raise InputError(path, f"the {kind} has no {needed}", line)
        if kind == "node":
            topology.nodes.append(Node(attributes["id"], attributes, line))
        else:
            topology.edges.append(
                Edge(attributes["source"], attributes["target"], directed, attributes, line)
            )
    return topology


def _gml_tree(path: PathLike, text: str) -> list[Any]:
    """Nested lists of (key, text or list, line)."""
    stack: list[list[Any]] = [[]]
    key, line = None, 1
    for found in _GML_TOKEN.finditer(text):
        token = found[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif key is None:
            if token == "]" and len(stack) > 1:
                stack.pop()
            elif token[0].isalpha() or token[0] == "_":
                key = token.lower()
            else:
                raise InputError(path, f"expected a GML key, not {quoted(token)}", line)
        elif token == "]" or (token[0] == '"' and (len(token) < 2 or token[-1] != '"')):
            raise InputError(path, f"{quoted(key)} has no value, or its closing quote is missing", line)
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            stack[-1].append((key, value, line))
            if token == "[":
                stack.append(value)
            key, line = None, line + token.count("\n")
    if len(stack) > 1 or key:
        raise InputError(path, "ends before its brackets close; is it cut short?", line)
    return stack[0]
