"""Reads GraphML. NetworkX expands entities, refuses hyperedges, and names no lines."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from weircast_testbed.scenario.maps.graph import Graph, Item, MapError, check_depth

MAX_DEFAULTS = 200
"""Each is copied to every node or edge."""


def parse_graphml(text: str) -> Graph:
    root, lines = _elements(text)
    if root.tag != "graphml":
        raise MapError(lines[root], f"is XML, but not GraphML: it starts with <{root.tag}>")
    if others := root.findall("graph")[1:]:
        raise MapError(lines[others[0]], "a second graph starts here; one is allowed")
    names = {key.get("id"): _name_of(key) for key in root.findall("key")}
    with_default = root.findall("key[default]")
    if len(with_default) > MAX_DEFAULTS:
        raise MapError(1, f"more than the limit of {MAX_DEFAULTS} keys with a default")
    defaults = {
        kind: {
            _name_of(key): key.findtext("default", "")
            for key in with_default
            if key.get("for", "all") in (kind, "all")
        }
        for kind in ("node", "edge")
    }

    def item(element: Element) -> Item:
        data = {
            names.get(each.get("key"), each.get("key", "").lower()): each.text or ""
            for each in element.findall("data")
        }
        return Item(lines[element], defaults[element.tag] | data | element.attrib)

    graph = Graph(directed=root.find("graph[@edgedefault='directed']") is not None)
    for node in root.iter("node"):
        graph.add_node(item(node))
    for edge in root.iter("edge"):
        graph.add_edge(item(edge))
    for number, hyperedge in enumerate(root.iter("hyperedge"), 1):
        # As the Zoo writes one: a node that all of its ends are linked to.
        line, junction = lines[hyperedge], f"hyperedge-{number}"
        graph.add_node(Item(line, {"id": junction, "hyperedge": "1"}))
        for end in hyperedge.findall("endpoint"):
            graph.add_edge(Item(line, {"source": junction, "target": end.get("node", "")}))
    return graph


def _name_of(key: Element) -> str:
    return key.get("attr.name", key.get("id", "")).strip().lower()


def _elements(text: str) -> tuple[Element, dict[Element, int]]:
    """The tree, with no namespace prefixes, and the line of each element."""
    parser, builder = expat.ParserCreate("utf-8"), TreeBuilder()
    lines: dict[Element, int] = {}
    opened: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        opened.append(tag.rpartition(":")[2])
        check_depth(len(opened), parser.CurrentLineNumber)
        lines[builder.start(opened[-1], attributes)] = parser.CurrentLineNumber

    def doctype(name: str, system: str | None, public: str | None, has_subset: int) -> None:
        if has_subset:
            problem = "declares entities or defaults of its own; remove its DOCTYPE"
            raise MapError(parser.CurrentLineNumber, problem)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(opened.pop())
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text.encode(errors="surrogatepass"), True)
    except expat.ExpatError as error:
        raise MapError(error.lineno, f"not valid XML: {expat.ErrorString(error.code)}") from None
    return builder.close(), lines
