"""Keeps each Python block for as long as a flowgraph may call it, and then lets it go.

GNU Radio holds no reference to a Python block, and crashes if one is freed while connected. So the
graph that connects a block is given a reference to it. That is an ordinary reference, and the
garbage collector frees even a graph to which one of its blocks' callbacks refers.
"""

import _thread
import gc
import threading
import weakref
from typing import Any

from gnuradio import gr

from . import speedups

_MEMBERS, _OWNED = "_pilotloop_members", "_pilotloop_owned"  # attributes that we add
_FEWEST_NEW_BLOCKS = 8  # between two collections; about one link

_blocks: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
_running: set[Any] = set()
_kept_for_good: dict[int, Any] = {}
_collect_at = 2 * _FEWEST_NEW_BLOCKS


def register(block: Any) -> None:
    """Also frees dropped blocks: Python cannot see their buffers, and would wait far too long."""
    global _collect_at
    if len(_blocks) >= _collect_at:
        gc.collect()
        _collect_at = len(_blocks) + max(_FEWEST_NEW_BLOCKS, len(_blocks) // 4)
    _blocks[id(block)] = block


def live_blocks() -> list[Any]:
    # valuerefs() is a copy, so other threads may be making blocks.
    return [block for reference in _blocks.valuerefs() if (block := reference()) is not None]


def started(block: Any) -> None:
    _running.add(block)


def stopped(block: Any) -> None:
    _running.discard(block)


def keep_while_connected(block: Any, kept: Any) -> None:
    """Called by block.to_basic_block(), which is all that a block learns of being connected."""
    graph = speedups.connecting_graph()
    if graph is None:
        if _OWNED not in vars(block):  # it may be on its way to a graph that we cannot see
            _kept_for_good[id(kept)] = kept
    elif graph is not block:
        _members(graph)[id(kept)] = kept
        vars(block)[_OWNED] = True


def _members(graph: Any) -> dict[int, Any]:
    if _MEMBERS not in vars(graph) and isinstance(graph, gr.top_block):
        weakref.finalize(graph, _stop_dropped, graph.to_top_block()).atexit = False
    members: dict[int, Any] = vars(graph).setdefault(_MEMBERS, {})
    return members


def _stop_dropped(top_block: Any) -> None:
    """GNU Radio would stop a dropped graph while holding the GIL, which its blocks need to stop."""

    def stop() -> None:
        gr.top_block_stop_unlocked(top_block)
        gr.top_block_wait_unlocked(top_block)

    if _running and threading.get_ident() == threading.main_thread().ident:
        stop()
    elif _running:  # this may be one of the threads to wait for
        _thread.start_new_thread(stop, ())


def _hier_to_basic_block(hier_block: Any) -> Any:
    keep_while_connected(hier_block, _members(hier_block))
    return gr.hier_block2.__getattr__(hier_block, "to_basic_block")()


def _follow_hier_blocks() -> None:
    """Makes every hierarchical block hand its members on to the graph that connects it.

    A user's own may lose its Python object while connected, and may be connected before any block
    of ours is put into it. The object itself is not kept, so other programs see no change.
    """
    gr.hier_block2.to_basic_block = _hier_to_basic_block
    for older in gc.get_objects():  # where these are connected is not known
        if issubclass(type(older), gr.hier_block2) and not isinstance(older, gr.top_block):
            _kept_for_good[id(_members(older))] = _members(older)


_follow_hier_blocks()
