"""The one place that knows how PyMC 5 with ArviZ 0.23 differs from PyMC 6 with ArviZ 1."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.base.arrays import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # ArviZ announces its next version on import
    logging.getLogger("pytensor").setLevel(logging.ERROR)
    logging.getLogger("arviz").setLevel(logging.ERROR)
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.basic import Alloc, tensor_copy
from pytensor.tensor.rewriting.basic import constant_folding
from pytensor.tensor.shape import Shape

__all__ = ["pm", "pt", "pytensor"]

IS_PYMC_6 = int(pm.__version__.split(".")[0]) >= 6
PLAIN_MODE = Mode(linker="py", optimizer="minimum_compile")
"""Runs graphs in NumPy. Our graphs are tiny beside the likelihood, so compiling would not pay."""


@contextmanager
def uncompiled() -> Iterator[None]:
    """Keep PyTensor from calling a C compiler or Numba inside a block."""
    with pytensor.config.change_flags(cxx="", mode=PLAIN_MODE), np.errstate(all="ignore"):
        yield


@node_rewriter(None)
def _drop_idle(_: Any, node: Any) -> list[Any] | None:
    """Take out copies, and shapes that are known: each would be a Python loop over the batch."""
    first, output = node.inputs[0] if node.inputs else None, node.outputs[0]
    if first is None or None in getattr(first.type, "shape", [None]):
        return None
    if isinstance(node.op, Shape):
        return [pt.constant(np.array(first.type.shape, dtype="int64"))]
    copies = isinstance(node.op, ViewOp | Alloc) or node.op == tensor_copy
    return [first] if copies and first.type == output.type else None


def _unloop() -> Any:
    """Rewrites that spare indexing a Python loop over the batch. Without them it is only slower."""
    from pytensor.tensor.rewriting import blockwise, subtensor

    names = (
        "local_useless_blockwise",
        "local_blockwise_of_subtensor",
        "local_blockwise_inc_subtensor",
    )
    found = [getattr(home, name, None) for home in (blockwise, subtensor) for name in names]
    return in2out(*dict.fromkeys(filter(None, found)), constant_folding)


class Batched:
    """A graph as a function of many points at once. Invalid parameters give −∞, not errors."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        with uncompiled():
            stacks = [pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in inputs]
            singles = [v.type() for v in inputs]
            graph = clone_replace(list(outputs), dict(zip(inputs, singles, strict=True)))
            tidy = in2out(local_check_parameter_to_ninf_switch, _drop_idle, constant_folding)
            graph = rewrite_graph(graph, include=(), custom_rewrite=tidy, clone=False)
            graph = vectorize_graph(graph, dict(zip(singles, stacks, strict=True))) if graph else []
            graph = rewrite_graph(graph, include=(), custom_rewrite=_unloop(), clone=False)
            self._function = pytensor.function(
                stacks, graph, mode=PLAIN_MODE, on_unused_input="ignore"
            )
        self._ndims = [output.ndim for output in outputs]

    def __call__(self, count: int, stacks: Iterable[Array]) -> Array:
        """(count, entries): all outputs side by side, from inputs of `count` rows."""
        with np.errstate(all="ignore"):
            found = self._function(*stacks)
        shapes = [(count, *a.shape[a.ndim - n :]) for a, n in zip(found, self._ndims, strict=True)]
        columns = [
            np.broadcast_to(a, s).reshape(count, -1) for a, s in zip(found, shapes, strict=True)
        ]
        return np.hstack([np.empty((count, 0)), *columns])


def group(trace: Any, name: str) -> xr.Dataset:
    """A group of what `pm.sample` returned, be that an InferenceData or a DataTree."""
    found = getattr(trace, name, xr.Dataset())
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def rhat_and_ess(draws: Array) -> tuple[float, float, float]:
    """Rank-normalized R-hat, bulk ESS and tail ESS (at 5% and 95%) of a (chain, draw) array."""
    if IS_PYMC_6:
        from arviz_stats.base import array_stats as stats
    else:
        import arviz as stats
    with np.errstate(all="ignore"):
        rhat = float(stats.rhat(draws)) if len(draws) > 1 else np.nan
        tail = stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return rhat, float(stats.ess(draws, method="bulk")), float(tail)
