"""The dashboard's switch for the beam."""

from collections.abc import Callable

from ..._link.link import LinkConfig
from ..runtime import lifetime
from ..transmit.design_trial import design_trial
from ..transmit.kalman_beamformer import kalman_beamformer

_UNSTEERED = "off", "sweep"


def _is_steered(config: LinkConfig) -> bool:
    return config.settings.beam not in _UNSTEERED


class BeamOverride:
    """Lays one setting over those that the flowgraph gives a transmitter, which it leaves alone.

    Companion's controls send all the settings anew whenever one moves. So the override is laid
    again then, unless it was the beam that they changed.
    """

    def __init__(self, beamformer: kalman_beamformer) -> None:
        self._beamformer, self._engine = beamformer, beamformer.engine
        self._given = beamformer._live  # as last seen
        self._steered: str | None = None  # the flowgraph's last such beam, or else the default
        self._laid: LinkConfig | None = None
        self._trials = [
            block
            for block in lifetime.flowgraph_of(beamformer)
            if isinstance(block, design_trial) and block._transmitter.engine is self._engine
        ]

    @property
    def is_on(self) -> bool:
        return _is_steered(self._engine.config)

    @property
    def is_on_trial(self) -> bool:
        """A trial would count an unsteered beam against the design whose turn it is."""
        return any(trial.rounds < trial._most_rounds for trial in self._trials)

    def switch(self, on: bool) -> None:
        given, self._laid = self._beamformer._live, None
        if on != _is_steered(given):
            self._laid = given.adjusted(beam=self._steered if on else "off")
        self._given = given
        self._engine.configure_beam(self._laid or given)

    def follow(self) -> None:
        """Call it after the flowgraph's settings may have changed."""
        before, given = self._given, self._beamformer._live
        if _is_steered(given):
            self._steered = given.settings.beam
        if given is before:
            if self._engine.config is not self._laid:  # another dashboard has switched
                self._laid = None
        elif self._laid and given.settings.beam == before.settings.beam:
            self.switch(_is_steered(self._laid))
        else:
            self._given, self._laid = given, None


class BeamSwitch:
    """A button that shows whether the beam is steered. It is hidden until it has a transmitter."""

    def __init__(self, guard: Callable[[Callable[[], None]], Callable[..., None]]) -> None:
        """`guard` makes a method safe for Qt to call."""
        from PyQt5 import QtWidgets

        self._override: BeamOverride | None = None
        self.widget = QtWidgets.QPushButton()
        self.widget.setCheckable(True)
        self.widget.setMinimumWidth(7 * self.widget.fontMetrics().height())
        self.widget.clicked.connect(guard(self._flip))
        self.widget.hide()
        self._soon = QtWidgets.QAction(self.widget)
        self._soon.triggered.connect(guard(self._show))

    def refresh(self, beamformer: kalman_beamformer | None) -> None:
        if beamformer and not self._override:
            self._override = BeamOverride(beamformer)
        self._show()

    def refresh_soon(self) -> None:
        """Once the other blocks have had the new settings too. For any thread."""
        from PyQt5.QtCore import QMetaObject, Qt

        QMetaObject.invokeMethod(self._soon, "trigger", Qt.ConnectionType.QueuedConnection)

    def _flip(self) -> None:
        if self._override and not self._override.is_on_trial:
            self._override.follow()
            self._override.switch(self.widget.isChecked())
        self._show()

    def _show(self) -> None:
        if not (override := self._override):
            return
        override.follow()
        is_on, is_free = override.is_on, not override.is_on_trial
        self.widget.setChecked(is_on)
        self.widget.setEnabled(is_free)
        self.widget.setText("Beam on" if is_on else "Beam off")
        self.widget.setToolTip(
            "Whether the feedback steers the data's beam. The filter tracks the channel either way"
            if is_free
            else "The design trial chooses the beam until it has finished"
        )
        style = f"font-weight: bold; color: {'green' if is_on else 'red'}" if is_free else ""
        if style != self.widget.styleSheet():
            self.widget.setStyleSheet(style)
        self.widget.show()
