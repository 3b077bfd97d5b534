"""The import rule that no modules import each other in a circle. `make check` runs it."""

import graphlib

import grimp
from importlinter import Contract, ContractCheck, output


class NoCircles(Contract):
    """Lazy imports count, and so do those for the type checker alone."""

    def check(self, graph, verbose):
        whole = grimp.build_graph("scfde", cache_dir=None)
        imports = {name: whole.find_modules_directly_imported_by(name) for name in whole.modules}
        try:
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as error:
            return ContractCheck(kept=False, metadata={"circle": error.args[1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check):
        output.print_error(" -> ".join(reversed(check.metadata["circle"])))
