"""The extension's types. Each file of bindings has its stubs beside it."""

from ._support.checks import Array
from .bindings.air import *
from .bindings.codec import *
from .bindings.controller import *
from .bindings.designs import *
from .bindings.emulation import *
from .bindings.feedback import *
from .bindings.messages import *
from .bindings.monitor import *
from .bindings.ofdm import *
from .bindings.packets import *
from .bindings.solvers import *
from .bindings.tracking import *
from .bindings.transmitter import *

def is_finite(array: Array, /) -> bool: ...
def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str, /) -> None: ...
