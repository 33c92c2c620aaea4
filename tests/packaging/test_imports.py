from graphlib import TopologicalSorter

import pytest


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too. A CycleError names the circle."""
    graph = pytest.importorskip("grimp").build_graph("doastream", "doastream_sim", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("doastream.dsp.input_watch") < order.index("doastream.dsp.background")
