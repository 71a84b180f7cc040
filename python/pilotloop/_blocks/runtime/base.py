"""What every block needs so that a flowgraph neither hangs nor dies silently."""

import ctypes
import re
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ... import _native
from ..._link.controls import log_refusal
from ..._link.link import LinkConfig, resolved
from ..._support.checks import Array, describe
from . import cores, lifetime
from .messages import Malformed
from .troubles import Troubles, log

DONE = -1  # returning gr.WORK_DONE raises a TypeError

_SYSTEM = pmt.intern("system")
_WAKE = pmt.intern("wake")
_LONGEST_DRAIN = 4096  # so that a flood cannot keep a block from stopping
_NUMBERS = re.compile(r"[-+]?\d[\d.]*(e[-+]\d+)?")
# Called for every frame, and slow to find through the gateway's __getattr__.
_HOT_METHODS = "consume", "nitems_read", "nitems_written", "get_tags_in_range", "add_item_tag"
_core_of: weakref.WeakKeyDictionary[LinkConfig, int | None] = weakref.WeakKeyDictionary()


class PartFailed(Exception):
    """Raised from its cause, with the name of a block whose work runs in another's thread."""


class Block(lifetime.Kept, gr.basic_block):
    """Subclasses override begin(), process() and end(). An exception there ends the flowgraph.

    A block that has stopped must hold no reference to itself. It is then freed with its flowgraph,
    rather than by the garbage collector, which cannot see its buffers and would wait far too long.

    Attributes:
        failure: the exception that ended the last run, if any.
        complaint: that failure in words.
        dropped_messages: how many messages were malformed, stale or repeated.
    """

    def __init__(self, name: str, in_sig: Any = None, out_sig: Any = None) -> None:
        gr.basic_block.__init__(self, name=name, in_sig=in_sig, out_sig=out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for method in _HOT_METHODS:
            setattr(self, method, getattr(self.gateway, method))
        self.failure: BaseException | None = None
        self.complaint = ""
        self.dropped_messages = 0
        self._handlers: dict[str, tuple[Any, str]] = {}  # each port's symbol, and method's name
        self._required_outputs: list[str] = []
        self._troubles = Troubles(name)
        self._is_working = False
        self._stopper: threading.Thread | None = None
        self._own_thread: int | None = None
        self._input_types = [np.dtype(item) for item in in_sig or ()]
        self._output_types = [np.dtype(item) for item in out_sig or ()]

    def begin(self) -> None:
        """Called at every start and restart, before any block works."""

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        raise NotImplementedError

    def end(self) -> None:
        """Called when this block stops, even after a failure."""

    def _after_messages(self) -> None:
        """Called once all the messages that woke the block on one port are handled."""

    def _flush(self) -> None:
        """Publishes the messages that the block is holding back. For any thread."""

    def _listen(self, name: str, handler: Callable[[Any], None]) -> None:
        """`handler` must be a method of this block."""
        port, this = pmt.intern(name), weakref.ref(self)

        def receive(message: Any) -> None:
            if block := this():
                block._receive(name, message)

        receive.__name__ = f"_receive_{name}"  # GNU Radio finds a handler by its name
        setattr(self, receive.__name__, receive)
        self._handlers[name] = port, handler.__name__
        self.message_port_register_in(port)
        self.set_msg_handler(port, receive)

    def _receive(self, name: str, message: Any) -> None:
        self._attempt(name, getattr(self, self._handlers[name][1]), message)
        self._drain(name)  # while this thread has the GIL
        self._attempt(name, self._after_messages)

    def _attempt(self, port: str, handler: Callable[..., None], *message: Any) -> None:
        try:
            if self.failure is None:
                handler(*message)
        except Malformed as error:
            self._drop(f"a message on port {port}", error)
        except BaseException as error:
            self._fail(error)

    def _drain(self, *names: str) -> None:
        """Handles what is queued on these ports now, since ports are served in no set order."""
        take = self.gateway.delete_head_nowait
        for name in names:
            port, method = self._handlers[name]
            handler = getattr(self, method)
            for _ in range(_LONGEST_DRAIN):
                if (message := take(port)) is None:
                    break
                self._attempt(name, handler, message)

    def _refuse(self, message: Any) -> None:
        """The handler of a port whose wire only says which blocks belong together."""
        raise Malformed("the port takes none")

    def _output(self, name: str, required: bool = False) -> Callable[[Any], None]:
        port = pmt.intern(name)
        self.message_port_register_out(port)
        if required:
            self._required_outputs.append(name)
        return partial(self.gateway.message_port_pub, port)

    def _has_listeners(self, name: str) -> bool:
        return not pmt.is_null(self.message_subscribers(pmt.intern(name)))

    def _on_wake(self, message: Any) -> None:
        """The handler for a port `wake`. A source that has returned 0 sleeps until a message."""

    def _wake(self) -> None:
        self.gateway._post(_WAKE, pmt.PMT_T)

    def _drop(self, what: str, reason: Exception) -> None:
        """Each reason is a trouble of its own, so that a stray message hides no lasting fault."""
        self.dropped_messages += 1
        text = f"dropped {what}: {reason}"
        self._troubles.warn_once(_NUMBERS.sub("", text), text)

    def _fail(self, error: BaseException) -> None:
        if self.failure is None:
            name = self.name()
            if isinstance(error, PartFailed) and error.__cause__:
                name, error = str(error), error.__cause__
            self.complaint, self.failure = f"{name} failed: {describe(error)}", error
            with cores.unpinned:
                log.error("%s", self.complaint)
                log.debug("traceback", exc_info=error)
            if self._is_working:
                self._stopper = lifetime.stop_flowgraph_of(self)
        self._finish()

    def _finish(self) -> None:
        """This finishes its neighbours on streams too, and those that take its messages."""
        self.gateway._post(_SYSTEM, pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def start(self) -> bool:
        lifetime.running.add(self)
        # Otherwise pybind11 builds and frees a Python thread state around every callback.
        self._own_thread, self._gil = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        self.handle_forecast = self.forecast  # which the gateway's own method would only call
        self.failure, self._is_working = None, True
        self._troubles.clear()
        while self.delete_head_nowait(_SYSTEM) is not None:
            pass  # a "done" left from the last run would end this one
        try:
            for port in self._required_outputs:
                if not self._has_listeners(port):
                    raise ValueError(f"its message port {port} is not connected")
            self._shorten_forecasts()
            self.begin()
        except BaseException as error:
            self._fail(error)
        return True

    def _shorten_forecasts(self) -> None:
        """Saves a dozen calls into Python each time that the block has used up its input.

        GNU Radio then halves the room down to the output multiple, and asks for a forecast at each
        step. The multiple is raised only once the buffers are there, whose sizes it would change.
        """
        if self._input_types and self._output_types:
            ports = range(len(self._output_types))
            room = min(self.max_output_buffer(port) for port in ports) // 2
            if self.is_set_max_noutput_items():
                room = min(room, self.max_noutput_items())
            self.set_output_multiple(max(1, room // 2))

    def stop(self) -> bool:
        self._is_working = False
        if self._input_types and self._output_types:
            self.set_output_multiple(1)
        self.__dict__.pop("handle_forecast", None)  # it refers to this block
        try:
            self.end()
        except BaseException as error:
            self._fail(error)
        if self._stopper:
            self._stopper.join(lifetime.GRACE)  # or it might stop the next run
            self._stopper = None
        if self._own_thread == threading.get_ident():
            self._own_thread = None
            ctypes.pythonapi.PyGILState_Release(self._gil)
        lifetime.running.discard(self)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        """In place of GNU Radio's own, which defines a new class for each buffer at every call."""
        if self.failure is None:
            views = _native.buffer_views
            try:
                return self.process(
                    inputs and views(inputs, self._input_types, available),
                    views(outputs, self._output_types, [room] * len(outputs)),
                )
            except BaseException as error:
                self._fail(error)
        return DONE


class LinkBlock(Block):
    """A block that takes the link's configuration, and shares a core with the link's others."""

    def __init__(
        self, name: str, config: LinkConfig, in_sig: Any = None, out_sig: Any = None
    ) -> None:
        super().__init__(name, in_sig, out_sig)
        self._timing = resolved(config).timing
        self._config = self._live = config
        if config not in _core_of:
            _core_of[config] = cores.choose_core(self._timing.cpu)
        self._core = _core_of[config]

    def start(self) -> bool:
        if self._core is not None and not self.processor_affinity():
            cores.pin(self._core)
        return super().start()

    def set_config(self, config: LinkConfig) -> None:
        """Takes new settings while running, such as another design, SNR, speed or feedback loss.

        Args:
            config: from link_config() or config.adjusted(). Only the settings that docs/settings.md
                marks with * may differ from those that the block was made with.

        Raises:
            ValueError: if another setting differs. With a config from adjusted(), that is only
                logged.
        """
        link, previous = resolved(config), self._live
        try:
            if fixed := resolved(self._config).changes(link):
                raise ValueError(f"{', '.join(fixed)} cannot change once the blocks are made")
            self._live = config
            self._on_config()
        except Exception as error:
            self._live = previous
            if not link.is_from_controls:
                raise
            log_refusal(f"{self.name()}'s settings", error)

    def _on_config(self) -> None:
        """Called in the thread that has changed the configuration."""
