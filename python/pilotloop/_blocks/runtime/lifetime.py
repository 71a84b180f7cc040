"""Keeps each Python block for as long as a flowgraph may call it, and then lets it go.

GNU Radio holds no reference to a Python block, and crashes if one is freed while connected. Nor is
a block told who connects it. So importing this module wraps connect() and msg_connect() of
gr.hier_block2: the graph takes a reference to the block, and the call then goes on unchanged.
"""

import _thread
import atexit
import contextlib
import ctypes
import functools
import threading
import time
import weakref
from collections.abc import Iterable
from typing import Any

import pmt
from gnuradio import gr

GRACE = 3.0  # seconds to wait for a block that is stuck in a user's code

_top_blocks: weakref.WeakSet[Any] = weakref.WeakSet()
_owned: weakref.WeakSet[Any] = weakref.WeakSet()
_ownerless: set[Any] = set()  # perhaps in a graph that connected them unseen, so kept for good
running: set[Any] = set()  # from start() to stop(). Other threads change it, so iterate over a copy


class Kept:
    """The first base class of each of our blocks."""

    def to_basic_block(self: Any) -> Any:
        if self not in _owned:
            _ownerless.add(self)
        return (self._impl if isinstance(self, gr.hier_block2) else self.gateway).to_basic_block()


class _Members:
    """What one graph has connected: our blocks, hierarchical ones, and any that takes messages.

    Disconnecting releases nothing, since GNU Radio still runs a block after msg_disconnect().
    """

    def __init__(self, graph: Any) -> None:
        self.blocks: set[Any] = set()
        self.port_edges: list[tuple[Any, ...]] = []  # to and from the graph's own message ports
        self._graph = graph._impl

    def __del__(self) -> None:
        """Such an edge makes the C++ graph hold itself, and so our blocks' buffers."""
        if self.port_edges and _has_ours(self.blocks):
            for edge in self.port_edges:
                with contextlib.suppress(ValueError, RuntimeError):  # if it is gone already
                    self._graph.primitive_msg_disconnect(*edge)
            self._graph.disconnect_all()


def _members(graph: Any) -> _Members:
    if "_pilotloop_members" not in vars(graph):
        vars(graph)["_pilotloop_members"] = _Members(graph)
        if isinstance(graph, gr.top_block):
            _top_blocks.add(graph)
            weakref.finalize(graph, _stop_dropped, graph.to_top_block()).atexit = False
    members: _Members = vars(graph)["_pilotloop_members"]
    return members


def _flattened(blocks: Iterable[Any]) -> set[Any]:
    found = set(blocks)
    inner = [_members(each).blocks for each in found if isinstance(each, gr.hier_block2)]
    return found.union(*map(_flattened, inner))


def _has_ours(blocks: Iterable[Any]) -> bool:
    return any(isinstance(each, Kept) for each in _flattened(blocks))


def _top_blocks_of(block: Any) -> list[Any]:
    return [graph for graph in list(_top_blocks) if block in _flattened([graph])]


def parts_of(hier_block: Any) -> set[Any]:
    return _members(hier_block).blocks


def blocks_in(top_block: Any) -> set[Any]:
    """At any depth, and with those that may have been connected to it unseen."""
    return _flattened([top_block, *_ownerless])


def flowgraph_of(block: Any) -> set[Any]:
    """The blocks that share a flowgraph with this one."""
    return _flattened(_top_blocks_of(block) or _ownerless)


def readers(block: Any, port: str) -> list[tuple[Any, Any]]:
    """The blocks and their ports that a message port feeds, once its flowgraph is starting."""
    subscribers = block.message_subscribers(pmt.intern(port))
    ends = [pmt.nth(at, subscribers) for at in range(pmt.length(subscribers))]
    named = {
        name: each for each in flowgraph_of(block) for name in (each.symbol_name(), each.alias())
    }
    return [(named[name], pmt.cdr(end)) for end in ends if (name := str(pmt.car(end))) in named]


def feeds_only(block: Any, port: str, kind: type) -> bool:
    """Whether all the blocks that a message port feeds are of this kind."""
    count = sum(isinstance(reader, kind) for reader, _ in readers(block, port))
    return bool(count == pmt.length(block.message_subscribers(pmt.intern(port))))


def feeders(block: Any, port: str) -> set[Any]:
    """The running blocks whose message port of this name feeds the block."""
    return {
        each for each in running.copy() if any(reader is block for reader, _ in readers(each, port))
    }


def stop_flowgraph_of(block: Any) -> threading.Thread:
    """In a new thread, because a flowgraph that is starting holds its lock and waits for ours."""
    graphs = _top_blocks_of(block)
    # A Qt flowgraph from Companion is its own window, which would stay open and look alive.
    windows = [graph for graph in graphs if hasattr(type(graph), "closeEvent")]
    top_blocks = [graph.to_top_block() for graph in graphs]

    def stop() -> None:
        for top_block in top_blocks:
            gr.top_block_stop_unlocked(top_block)
        for window in windows:
            from PyQt5 import QtCore

            QtCore.QMetaObject.invokeMethod(
                window, "close", QtCore.Qt.ConnectionType.QueuedConnection
            )

    thread = threading.Thread(target=stop, name="pilotloop stop", daemon=True)
    thread.start()
    return thread


def _stop_dropped(top_block: Any) -> None:
    """GNU Radio would stop a dropped graph while holding the GIL, which its blocks need to stop."""

    def stop() -> None:
        gr.top_block_stop_unlocked(top_block)
        gr.top_block_wait_unlocked(top_block)

    if running and threading.get_ident() == threading.main_thread().ident:
        stop()
    elif running:  # this may be one of the threads to wait for
        _thread.start_new_thread(stop, ())


@atexit.register
def _stop_at_exit() -> None:
    """A block's thread that asks for the GIL while Python shuts down would crash the process."""
    graphs = [graph for graph in list(_top_blocks) if _flattened([graph]) & running]
    for graph in graphs:
        gr.top_block_stop_unlocked(graph.to_top_block())
    deadline = time.monotonic() + GRACE
    for graph in graphs:
        blocks = _flattened([graph])
        while blocks & running and time.monotonic() < deadline:
            time.sleep(0.01)
        if not blocks & running:
            gr.top_block_wait_unlocked(graph.to_top_block())


@atexit.register
def _stay_addressable() -> None:
    """Python frees a flowgraph's blocks in any order as it exits. A stock block with a thread of
    its own, such as tuntap_pdu, aborts the process if it sends a message to one that has gone.
    """
    for block in _flattened(list(_top_blocks)):
        if isinstance(block, Kept) and isinstance(block, gr.basic_block):
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(vars(block)["gateway"]))


def _keep(graph: Any, ends: Iterable[Any]) -> None:
    for end in ends:
        if end is not graph and isinstance(end, Kept | gr.hier_block2):
            _members(graph).blocks.add(end)
            _owned.add(end)
            _ownerless.discard(end)
    if isinstance(graph, Kept):
        _ownerless.discard(graph)  # to_basic_block() was called only for its own ports
    elif graph not in _owned and not isinstance(graph, gr.top_block) and _has_ours([graph]):
        _ownerless.add(graph)  # it may have been connected before this module was imported


_connect, _msg_connect = gr.hier_block2.connect, gr.hier_block2.msg_connect


@functools.wraps(_connect)
def _keep_and_connect(self: Any, *points: Any) -> None:
    try:
        _connect(self, *points)
    finally:  # a call that fails may have made some of its connections
        _keep(
            self, (each[0] if isinstance(each, tuple | list) and each else each for each in points)
        )


@functools.wraps(_msg_connect)
def _keep_and_msg_connect(
    self: Any, src: Any, srcport: Any, dst: Any = None, dstport: Any = None
) -> None:
    _msg_connect(self, src, srcport, dst, dstport)
    if dst is None:
        (src, srcport), (dst, dstport) = src, srcport
    if self is src or self is dst:
        _members(self).port_edges.append(
            (src.to_basic_block(), srcport, dst.to_basic_block(), dstport)
        )
    elif not isinstance(dst, Kept | gr.hier_block2):
        _members(self).blocks.add(dst.to_basic_block())  # for readers()
    _keep(self, (src, dst))


gr.hier_block2.connect, gr.hier_block2.msg_connect = _keep_and_connect, _keep_and_msg_connect
