"""A name for every signal.

A signal that the source leaves unnamed, or whose name starts with an underscore, is a temporary.
It is called after the nearest named signal that it feeds, and then after its role: `error_re_sum`.
A delayed copy is called after what it delays: `valid_d3`. Equal names in a module are numbered.
The result of a cast has the name of its signal, as in `gain_im_3`. Where several instances have
a port of one name, it takes the instance's name in front: `tags_o__valid`.
"""

import re
from collections import Counter, defaultdict, deque

from scfde.flow.builds.verilog.modules import Module, Statement, names_in, plain

Node = tuple[str, str]  # a module, and a signal in it
_ROLES = {"?": "mux", "*": "product", "+": "sum", "-": "difference", ">>": "shifted"}
Renamed = dict[str, dict[str, str]]

_DELAYED = "_late"
_TEMPORARY = re.compile(r"[$_]|U\$|port(?:\$|__)")


def stem_of(name: str) -> str:
    """A name without the number by which Amaranth tells equal ones apart."""
    return re.sub(r"(?<!^)\$\d+", "", plain(name))


class Nets:
    """What feeds what, across the modules of a design.

    A signal that passes through ports has a member in each module; its node is the driver.
    """

    def __init__(self, modules: list[Module]) -> None:
        self._modules = {module.name: module for module in modules}
        self._driver: dict[Node, Node] = {}
        self._statements: dict[Node, Statement] = {}
        self._sources: dict[Node, list[Node]] = defaultdict(list)
        for module in modules:
            for statement in module.statements:
                self._add(module, statement)
        every = ((m.name, name) for m in modules for name in m.declarations)
        self.members = defaultdict(list)
        for node in (node for node in every if "." not in node[1]):
            self.members[self.home(node)].append(node)
        self.nodes = sorted(self.members, key=_creation_order)

    def _add(self, module: Module, statement: Statement) -> None:
        def nodes(names: list[str]) -> list[Node]:
            return [(module.name, n) for n in dict.fromkeys(names) if n in module.declarations]

        if not statement.instance:
            for node in nodes(statement.written):
                self._sources[node] += [n for n in nodes(statement.names) if n != node]
                self._statements[node] = statement
        elif child := self._modules.get(statement.instance[0]):
            for port, connection in statement.instance[1].items():
                inner, output = (child.name, port), child.declarations[port].direction == "output"
                for outer in nodes(names_in(connection)):
                    sink, source = (outer, inner) if output else (inner, outer)
                    if connection == outer[1] and stem_of(port) == stem_of(connection):
                        self._driver[sink] = source
                    else:
                        self._sources[sink].append(source)

    def home(self, node: Node) -> Node:
        """The driver of a member."""
        while node in self._driver:
            node = self._driver[node]
        return node

    def data_source(self, node: Node) -> Node | None:
        """What a register takes, apart from its clock and its resets."""
        taken = re.search(r"<= (.*);", self._text(node))
        names = names_in(taken[1]) if taken else []
        return next((self.home(s) for s in self._sources[node] if s[1] in names), None)

    def nearest_named(self, named: dict[Node, str]) -> dict[Node, Node]:
        """For each node, the first of the `named` ones that its value reaches."""
        nearest, queue = {node: node for node in named}, deque(named)
        while queue:
            node = queue.popleft()
            for source in map(self.home, self._sources[node]):
                if source not in nearest:
                    nearest[source] = nearest[node]
                    queue.append(source)
        return nearest

    def role(self, node: Node) -> str:
        """What a temporary is, in a word."""
        stem, declaration = stem_of(node[1]), self._modules[node[0]].declarations[node[1]]
        text = self._text(node)
        if declaration.is_memory:
            return "ram" if "always" in text else "rom"
        if found := re.fullmatch(r"(?:port|\$signature)__(\w+)", stem):
            return found[1]
        if re.fullmatch(r"_\d+_", stem):
            return "read"
        if stem.startswith("_"):
            return stem.lstrip("_")
        roles = (role for operator, role in _ROLES.items() if f" {operator} " in text)
        return "mux" if "always @*" in text else next(roles, "logic")

    def _text(self, node: Node) -> str:
        return self._statements[node].text if node in self._statements else ""


def _creation_order(node: Node) -> tuple[list[str], int]:
    numbers = re.findall(r"\$(\d+)", node[1])
    return node[0].split("."), int(numbers[0]) if numbers else -1


def rename(modules: list[Module]) -> Renamed:
    """The new name of each signal in each module. Fields that only repeat others are dropped."""
    nets = Nets(modules)
    names = _Names(modules, nets)
    temporaries = [node for node in nets.nodes if _TEMPORARY.match(plain(node[1]))]
    for node in nets.nodes:
        if not _TEMPORARY.match(plain(node[1])):
            names.keep(node)
    served = nets.nearest_named(names.given)
    for node in (node for node in temporaries if stem_of(node[1]) != _DELAYED):
        anchor = names.given.get(served.get(node, node), "unused").removesuffix("_clipped")
        names.give(node, f"{plain(anchor)}_{nets.role(node)}")
    for node in (node for node in temporaries if stem_of(node[1]) == _DELAYED):
        source, clocks = node, 0
        while stem_of(source[1]) == _DELAYED and (earlier := nets.data_source(source)):
            source, clocks = earlier, clocks + 1
        names.give(node, f"{plain(names.given.get(source, 'constant'))}_d{clocks}")
    for module in modules:
        names.name_fields(module)
    return names.new


class _Names:
    """Hands out the names, each once in a module."""

    def __init__(self, modules: list[Module], nets: Nets) -> None:
        self._members, top = nets.members, modules[0]
        self.given: dict[Node, str] = {}
        self.new: Renamed = {module.name: {} for module in modules}
        self.new[top.name] = {port: port for port in top.ports}
        self._taken = {(top.name, port) for port in top.ports}
        self._taken |= {module.name.rpartition(".")[::2] for module in modules}
        self._numbers: Counter[Node] = Counter()
        self._uses = Counter((m.name, stem_of(name)) for m in modules for name in m.declarations)

    def keep(self, node: Node) -> None:
        """Keep a signal's own name where that is the only one of its kind in a module.

        Elsewhere the port of an instance takes that instance's name in front, and others a number.
        """
        stem, members = stem_of(node[1]), self._members[node]
        owners = [module for module, _ in members if self._uses[module, stem] == 1]
        for member in sorted(members, key=lambda member: member != node):
            module, old = member
            inner = [owner for owner in owners if owner.startswith(f"{module}.")]
            if self._uses[module, stem] == 1:
                name = stem if "$" in old else old  # A keyword stays escaped.
            elif inner:
                name = f"{inner[0].rpartition('.')[2]}_{stem}"
            elif member == node:
                name = f"{stem}_{self._numbers[module, stem]}"
                self._numbers[module, stem] += 1
            elif (module, self.given[node]) in self._taken or self.given[node] == stem:
                name = f"{node[0].rpartition('.')[2]}_{plain(self.given[node])}"
            else:
                name = self.given[node]
            self.given.setdefault(node, self._claim(member, name))

    def give(self, node: Node, name: str) -> None:
        """Name a temporary, alike in every module that it passes."""
        self.given[node] = self._claim(node, name)
        for member in self._members[node]:
            self._claim(member, self.given[node])

    def name_fields(self, module: Module) -> None:
        """The fields of a struct stay, for waveforms, only in the module that drives it."""
        drivers = {plain(n): n for n in module.declarations if (module.name, n) in self.given}
        dropped = set()
        for name in [name for name in module.declarations if "." in name]:
            whole, *path = plain(name).split(".")
            if whole in drivers:
                prefix = plain(self.given[module.name, drivers[whole]])
                self._claim((module.name, name), "_".join([prefix, *path]))
            else:
                dropped.add(name)
                del module.declarations[name]
        module.statements = [s for s in module.statements if dropped.isdisjoint(s.written)]

    def _claim(self, node: Node, wanted: str) -> str:
        module, old = node
        if old not in self.new[module]:
            name = wanted
            while (module, name) in self._taken:
                self._numbers[module, wanted] += 1
                name = f"{plain(wanted)}_{self._numbers[module, wanted]}"
            self._taken.add((module, name))
            self.new[module][old] = name
        return self.new[module][old]
