import json
import re
from copy import deepcopy

import numpy as np
import pytest
from amaranth import Module, Signal, signed
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from scfde.flow.builds import elaborate
from scfde.flow.synth import Target, annealing, packed, yowasp
from scfde.flow.synth.netlist import place, prepare
from scfde.flow.synth.nextpnr import device_options
from scfde.flow.synth.yosys import synthesize
from scfde.model.errors import InputError


class Mixed(wiring.Component):
    """Every kind of cell: adders, both kinds of RAM, multipliers, and enables and resets."""

    def __init__(self):
        super().__init__({"x": In(signed(12)), "k": In(6), "y": Out(signed(12))})

    def elaborate(self, platform):
        m, x, count = Module(), self.x, Signal(9)
        m.d.sync += count.eq(count + 1)
        for stage, depth in enumerate((16, 512, 16)):
            m.submodules[f"ram{stage}"] = ram = memory.Memory(shape=12, depth=depth, init=[])
            write, read = ram.write_port(), ram.read_port()
            product, total = Signal(signed(12)), Signal(signed(12))
            m.d.comb += [write.addr.eq(count), write.data.eq(x), write.en.eq(1)]
            m.d.comb += read.addr.eq(count + self.k)
            m.d.sync += product.eq(x * read.data >> 8)
            with m.If(self.k[stage]):
                m.d.sync += total.eq(0)
            with m.Elif(self.k[stage + 3]):
                m.d.sync += total.eq(total + product)
            x = total
        m.d.comb += self.y.eq(x)
        return m


def nextpnr(folder, netlist, *options):
    """The netlist as nextpnr leaves it, and its log."""
    (folder / "in.json").write_text(json.dumps(netlist))
    files = ["--json", "in.json", "--write", "out.json", "--log", "log"]
    yowasp.run(yowasp.NEXTPNR, [*device_options(Target()), *files, *options], folder)
    return json.loads((folder / "out.json").read_text()), (folder / "log").read_text()


def cells_of(netlist):
    return netlist["modules"]["top"]["cells"]


@pytest.fixture(scope="module")
def netlists(tmp_path_factory):
    """The design as it goes to nextpnr, packed, and placed."""
    ready = json.loads((synthesize(elaborate(Mixed(), "mixed")) / "netlist.json").read_text())
    prepare(ready["modules"]["mixed"], None, 0)
    unplaced, _ = nextpnr(tmp_path_factory.mktemp("pack"), ready, "--pack-only")
    placed = deepcopy(unplaced)
    place(placed["modules"]["top"], 0)
    return ready, unplaced, placed


def test_nextpnr_routes_the_placement_as_fast_as_the_estimate_says(netlists, tmp_path):
    _, unplaced, placed = netlists
    names, graph = packed.read_graph(cells_of(unplaced))
    assert set(graph.kind) == set(range(packed.BLOCK + 1))
    assert len(set(graph.reset)) > 3 < len(set(graph.enable))
    _, log = nextpnr(tmp_path, placed, "--no-pack")
    assert f"Placed {len(names)} cells based on constraints" in log
    sites = (cells_of(placed)[name]["attributes"]["BEL"] for name in names)
    tiles = np.array([re.findall(r"\d+", site)[:2] for site in sites], float)
    mhz = float(re.findall(r"Max frequency .*: ([\d.]+) MHz", log)[-1])
    assert packed.path_delays(graph, tiles).max() == pytest.approx(1000 / mhz, rel=0.15)


def test_annealing_gathers_scattered_cells_and_keeps_their_groups_whole(netlists):
    _, graph = packed.read_graph(cells_of(netlists[1]))
    rng = np.random.default_rng(0)
    positions = rng.uniform(20, 60, (len(graph.kind), 2))
    positions[graph.kind >= packed.PRODUCT] = 40, 34
    layout = annealing.legalise(graph, positions)

    def wire():
        apart = np.abs(layout.tiles[graph.source] - layout.tiles[graph.sink]).sum(axis=1)
        return graph.weight @ apart

    before = wire()
    annealing.anneal(graph, layout, np.zeros_like(graph.weight), rng)
    assert wire() < before / 5
    taken, _ = np.nonzero(layout.places != annealing.EMPTY)
    where = np.zeros_like(graph.kind)
    where[layout.places[layout.places != annealing.EMPTY]] = taken
    logic = graph.kind <= packed.REGISTER
    assert len(taken) == logic.sum()
    assert (where == where[graph.head] + graph.offset)[logic].all()


def test_flip_flops_with_a_rare_reset_share_tiles_to_leave_room():
    """One of them lies in every tile, so that at first no usual one finds a place."""
    columns = packed.FIRST_COLUMN + np.arange(packed.COLUMNS)
    tiles = np.array([(x, y) for y in packed.ROWS for x in columns], float)
    positions = np.r_[tiles, tiles, tiles[:1]]
    cells, none = np.arange(len(positions)), np.zeros(len(positions), np.int64)
    reset, wires = (cells >= len(tiles)) + none, (none[:0], none[:0], np.zeros(0), none[:0] > 0)
    graph = packed.Graph(none + packed.REGISTER, cells, none, none > 0, none, reset, *wires)
    placed = annealing.legalise(graph, positions).tiles
    rare, usual = ({*map(tuple, placed[reset == kind].tolist())} for kind in (0, 1))
    assert len(rare) < len(tiles) / 4
    assert not rare & usual


@pytest.mark.long
def test_packing_apart_configures_the_device_as_one_run_of_nextpnr_does(netlists, tmp_path):
    """Given the same sites, only the routing may differ."""
    ready, _, placed = netlists
    options = ["--disable-router-lutperm", "--lpf-allow-unconstrained", "--textcfg", "config"]

    def configuration():
        # The router chooses between a tile's two wires for the reset, and for the clock.
        text = re.sub(r"(LSR|CLK)[01]\.", r"\1.", (tmp_path / "config").read_text())
        tiles = text.split("\n\n")
        lines = (tile.splitlines() for tile in tiles)
        return {(head, x) for head, *rest in filter(None, lines) for x in rest if x[:4] != "arc:"}

    whole, _ = nextpnr(tmp_path, ready, *options)
    expected, apart = configuration(), deepcopy(placed)
    for name, cell in cells_of(apart).items():
        if "NEXTPNR_BEL" not in cell["attributes"]:
            cell["attributes"]["BEL"] = cells_of(whole)[name]["attributes"]["NEXTPNR_BEL"]
    nextpnr(tmp_path, apart, "--no-pack", *options)
    assert configuration() == expected
    assert len(expected) > 1000


def test_wide_luts_are_refused(netlists):
    module = deepcopy(netlists[1]["modules"]["top"])
    next(c for c in module["cells"].values() if c["type"] == "TRELLIS_COMB")["connections"][
        "OFX"
    ] = [2]
    with pytest.raises(InputError, match="-nowidelut"):
        place(module, 0)
