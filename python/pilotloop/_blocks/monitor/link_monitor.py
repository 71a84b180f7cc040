"""The block that measures a link, for one user or several."""

from collections.abc import Callable
from typing import Any

from ..._link.link import LinkConfig, resolved
from ..runtime.hierarchy import HierBlock, streams
from .scorer import Scorer, UserInput


class link_monitor(HierBlock):
    """Measures how well each block went, for printing, plots and logs.

    It gives the SNR that the transmitter predicted, the SNR measured on the data, and the bit
    errors. It adds the SNR, array gain and level that a waveform's receiver reports. With an
    emulator it also gives the beam's true SNR, the SNR with perfect knowledge of the channel, and
    the estimate's normalised error (NMSE). With several users or streams it adds their rates in
    bit/s/Hz. SNRs, gains and the NMSE are in dB, and leave out blocks in which the user was not
    scheduled. Nothing is predicted without the lock, or while the channel model does not fit.

    Input: equalised symbols, on one stream from each user's receiver. The message port frame comes
    from the transmitter, and truth from channel_emulator if there is one.

    Output: the message port figures gives a dictionary for each block and user, for figures_logger
    and design_trial. view feeds link_dashboard and link_scope 20 times a second.

    Args:
        config: the link's settings, from link_config().
        count_bits: whether to count bit errors. They are counted only while all the data has been
            BPSK or QPSK, at any rotation, and are unknown for other data.
        with_data: whether the block has stream inputs. Turn it off beside a transmitter whose
            receiver is elsewhere.
        report_every: prints the figures so far after every so many blocks, and at the end. 0 prints
            nothing.
        on_block: a function that is called with each dictionary of figures, in the monitor's
            thread.
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        count_bits: bool = True,
        with_data: bool = True,
        report_every: int = 0,
        on_block: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        users = resolved(config).frame.users if with_data else 0
        super().__init__("link_monitor", streams(users), streams(0))
        self._scorer = Scorer(config, bool(count_bits), bool(with_data), report_every, on_block)
        self._parts = [self._scorer]
        for user in range(users):
            self.connect(
                (self, user), UserInput(config, self._scorer, user) if user else self._scorer
            )
        self._expose(self._scorer, ("frame", "truth"), ("figures", "view"))

    @property
    def blocks(self) -> int:
        """How many blocks have been scored since the flowgraph last started."""
        return self._scorer.reporter.blocks

    @property
    def failure(self) -> BaseException | None:
        """The exception that ended the last run, if any."""
        return self._scorer.failure

    @property
    def dropped_messages(self) -> int:
        """How many messages were malformed."""
        return self._scorer.dropped_messages

    def summary(self) -> dict[str, Any]:
        """Returns this run's figures so far, in a dictionary with the keys of `pilotloop run`."""
        return self._scorer.reporter.summary()
