"""What every block needs so that a flowgraph neither hangs nor dies silently."""

import ctypes
import logging
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._checks import Array, describe
from .._config.link import LinkConfig
from . import placement
from .messages import Codec, Malformed, Post, Record

DONE = -1  # returning gr.WORK_DONE raises a TypeError
LIVE_SETTINGS = {"design", "solver", "draws", "pilot_snr_db", "data_snr_db", "feedback_loss"}
LIVE_SETTINGS |= {"speed_kmh", "carrier_hz", "time_correlation"}

log = logging.getLogger("pilotloop")
_SYSTEM = pmt.intern("system")
_WAKE = pmt.intern("wake")
_CHUNK = 4096
_LONGEST_DRAIN = 4096  # so that a flood cannot keep a block from stopping
_WRITABLE = 0x200
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_view_of = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)

# GNU Radio holds no reference to a Python block, and crashes if one is collected while connected.
# It does not say when a block is disconnected, so blocks drop their large state in end() instead.
connected_blocks: set["Block"] = set()
_live_blocks: weakref.WeakValueDictionary[int, "Block"] = weakref.WeakValueDictionary()


def find_block(alias: str) -> "Block | None":
    """The live block of ours with this alias or symbol name, inside a hierarchical block or not."""
    for reference in _live_blocks.valuerefs():  # a copy, as other threads may be making blocks
        block = reference()
        if block is not None and alias in (block.alias(), block.symbol_name()):
            return block
    return None


def _as_array(capsule: Any, item: np.dtype[Any], count: int) -> Array:
    memory = _view_of(_address_in(capsule, None), count * item.itemsize, _WRITABLE)
    return np.frombuffer(memory, item)


class _KeptThreadState:
    """Stops pybind11 from building and freeing a Python thread state around every callback."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._token = ctypes.pythonapi.PyGILState_Ensure()

    def release(self) -> None:
        if self._thread == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._token)


class Block(gr.basic_block):
    """Subclasses override begin(), process() and end(). An exception there ends the flowgraph.

    Attributes:
        failure: the exception that ended the last run, if any.
        dropped_messages: how many messages were malformed, stale or repeated.
    """

    def __init__(self, name: str, in_sig: Any = None, out_sig: Any = None) -> None:
        gr.basic_block.__init__(self, name=name, in_sig=in_sig, out_sig=out_sig)
        _live_blocks[id(self)] = self
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for method in (
            "consume",
            "nitems_read",
            "nitems_written",
            "get_tags_in_range",
            "add_item_tag",
        ):
            setattr(self, method, getattr(self.gateway, method))  # spares a slow __getattr__ a call
        self.handle_forecast = self.forecast
        self.failure: BaseException | None = None
        self.dropped_messages = 0
        self._receivers: dict[str, tuple[Any, Callable[[Any], None]]] = {}
        self._required_outputs: list[Any] = []
        self._posts: list[Post] = []
        self._thread_state: _KeptThreadState | None = None
        self._warnings: set[str] = set()
        self._input_types = [np.dtype(item) for item in in_sig or ()]
        self._output_types = [np.dtype(item) for item in out_sig or ()]
        if in_sig and out_sig:
            # With no input, the scheduler halves its request down to the multiple and calls
            # forecast() each time. One size makes that one call, where it would be fourteen.
            self.set_output_multiple(_CHUNK)
            self.set_max_noutput_items(_CHUNK)

    def begin(self) -> None:
        """Called at every start and restart, before any block works."""

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        raise NotImplementedError

    def end(self) -> None:
        """Called when this block stops, even after a failure."""

    def _listen(self, name: str, handler: Callable[[Any], None]) -> None:
        def receive(message: Any) -> None:
            if self.failure is not None:
                return
            try:
                handler(message)
            except Malformed as error:
                self.dropped_messages += 1
                self._warn_once(name, f"dropped a message on port {name}: {error}")
            except BaseException as error:
                self._fail(error)

        def receive_all(message: Any) -> None:
            receive(message)
            self._drain(name)  # while this thread has the GIL
            self._flush()

        receive_all.__name__ = f"_receive_{name}"  # GNU Radio finds a handler by its name
        setattr(self, receive_all.__name__, receive_all)
        port = pmt.intern(name)
        self._receivers[name] = port, receive
        self.message_port_register_in(port)
        self.set_msg_handler(port, receive_all)

    def _listen_for(
        self, name: str, codec: Codec[Record], handler: Callable[[Record], None], *sizes: int | None
    ) -> None:
        def handle_each(message: Any) -> None:
            for record in codec.decode(message, *sizes):
                handler(record)

        self._listen(name, handle_each)

    def _flush(self) -> None:
        """Ends every callback, so that a block's messages leave before its samples."""
        try:
            for post in self._posts:
                post.flush()
        except BaseException as error:
            self._fail(error)

    def _output(self, name: str, required: bool = False) -> Callable[[Any], None]:
        port = pmt.intern(name)
        self.message_port_register_out(port)
        if required:
            self._required_outputs.append(port)
        return partial(self.gateway.message_port_pub, port)

    def _has_listeners(self, name: str) -> bool:
        return not pmt.is_null(self.message_subscribers(pmt.intern(name)))

    def _drain(self, *names: str) -> None:
        """Handles what is queued on these ports now, since ports are served in no set order."""
        take = self.gateway.delete_head_nowait
        for name in names:
            port, receive = self._receivers[name]
            for _ in range(_LONGEST_DRAIN):
                if (message := take(port)) is None:
                    break
                receive(message)

    def _allow_waking(self) -> None:
        self._listen("wake", lambda message: None)

    def _wake(self) -> None:
        """A source that has returned 0 sleeps until it gets a message."""
        self.gateway._post(_WAKE, pmt.PMT_T)

    def _warn_once(self, topic: str, text: str) -> None:
        if topic not in self._warnings:
            self._warnings.add(topic)
            log.warning("%s %s", self.name(), text)

    def _fail(self, error: BaseException) -> None:
        if self.failure is None:
            self.failure = error
            log.error("%s failed: %s", self.name(), describe(error))
            log.debug("traceback", exc_info=error)
        # Finishing one block finishes its neighbours, and so the whole loop.
        self.gateway._post(_SYSTEM, pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def to_basic_block(self) -> Any:
        connected_blocks.add(self)
        return super().to_basic_block()

    def start(self) -> bool:
        self._thread_state = _KeptThreadState()
        self.failure = None
        while self.delete_head_nowait(_SYSTEM) is not None:
            pass  # a "done" left from the last run would end this one
        try:
            for port in self._required_outputs:
                if not self._has_listeners(str(port)):
                    raise ValueError(f"its message port {port} is not connected")
            self.begin()
        except BaseException as error:
            self._fail(error)
        self._flush()
        return True

    def stop(self) -> bool:
        try:
            self.end()
        except BaseException as error:
            self._fail(error)
        if self._thread_state is not None:
            self._thread_state.release()
            self._thread_state = None
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def handle_general_work(
        self, room: int, available: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        """Replaces the gateway's, which defines a new class for every buffer of every call."""
        if self.failure is None:
            try:
                return self.process(
                    list(map(_as_array, inputs, self._input_types, available)),
                    list(map(_as_array, outputs, self._output_types, [room] * len(outputs))),
                )
            except BaseException as error:
                self._fail(error)
            finally:
                self._flush()
        return DONE


class LinkBlock(Block):
    """A block that takes the link's configuration."""

    _shares_a_core = True

    def __init__(
        self, name: str, config: LinkConfig, in_sig: Any = None, out_sig: Any = None
    ) -> None:
        super().__init__(name, in_sig, out_sig)
        self._config = require_config(config)
        self._live = config
        placement.choose_shared_core(config)

    def start(self) -> bool:
        if self._shares_a_core:
            placement.join_shared_core(self._config)
        return super().start()

    def _post_to(self, name: str, codec: Codec[Any], required: bool = False) -> Callable[..., None]:
        """An output that takes a record's fields. In real time, they leave in groups."""
        settings = self._config.settings
        post = Post(self._output(name, required), codec, settings.batch if settings.realtime else 1)
        self._posts.append(post)
        return post.send

    def set_config(self, config: LinkConfig) -> None:
        """Takes a new design, SNR, speed or feedback loss while running."""
        before, after = (
            self._config.settings.as_record(),
            require_config(config).settings.as_record(),
        )
        fixed = sorted(
            name for name in before.keys() - LIVE_SETTINGS if before[name] != after[name]
        )
        if fixed:
            raise ValueError(f"{', '.join(fixed)} cannot change once the blocks are made")
        self._live = config


class HierBlock(gr.hier_block2):
    """The base of our hierarchical blocks."""


def require_config(config: Any) -> LinkConfig:
    if not isinstance(config, LinkConfig):
        raise ValueError(f"config must come from link_config(), not be {type(config).__name__}")
    return config
