"""The band's power in short epochs of stimulation, with the pulses' response removed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from oscilltrack.band import Band
from oscilltrack.kernels.compiled import Array
from oscilltrack.response import Evidence, Splines, Stretch, Whitener
from oscilltrack.ringing import Ringing, RingingShapes

_LEAST_GOOD_SHARE, _TAPERED_SHARE = 0.75, 0.1
_FEWEST_PULSES = 30
LEAD_S = 1.0  # of a `Piece`


@dataclass(frozen=True, eq=False)
class Piece:
    """An epoch's frames, NaN where bad, after `lead` frames of what came before.

    The pulses are those that reach them, timed from the first frame, with the phases they were
    aimed at.
    """

    signal: Array
    lead: int
    pulses_s: Array
    phases_deg: Array


@dataclass(frozen=True, eq=False)
class Powers:
    """In dB for each epoch, and NaN for a bad one. If `too_long`, some response is left in."""

    db: Array
    raw_db: Array
    ringing: Ringing
    too_long: bool
    pulses: int
    pulsed: Array
    """Whether each epoch had a pulse. The gates may have been closed."""

    def where(self, kept: Array) -> Powers:
        db, raw_db = np.where(kept, [self.db, self.raw_db], np.nan)
        return replace(self, db=db, raw_db=raw_db)


class EpochMeter:
    """Fits one response to all epochs so far. `whitener` is that of the brain at rest.

    An epoch's power is a quadratic form in the response, and only that is kept. So every epoch gets
    the benefit of the newest fit, and none is stored.
    """

    def __init__(self, whitener: Whitener, rate_hz: float, band: Band, spike_s: float) -> None:
        self._whitener, self._band, self._spike_s = whitener, band, spike_s
        self._splines = Splines(rate_hz)
        self._shapes = RingingShapes(self._splines, whitener, band)
        self._evidence: Evidence | None = None
        self._forms: list[Array] = []
        self._pulsed: list[bool] = []

    def add(self, piece: Piece) -> None:
        first = max(piece.lead - self._whitener.taps.size + 1, 0)
        signal = piece.signal[first:, None].astype(float)
        # Each stretch needs its own noise floor, which is seeded by where it starts.
        start = len(self._forms) * signal.size
        shift_s = (start - first) / self._splines.rate_hz
        self._shapes.aim(piece.pulses_s + shift_s, piece.phases_deg)
        stretch = Stretch(
            signal, start, piece.pulses_s + shift_s, self._shapes, self._whitener, self._spike_s
        )
        if evidence := stretch.evidence():
            self._evidence = self._evidence + evidence if self._evidence else evidence
        self._pulsed.append(bool((piece.pulses_s * self._splines.rate_hz >= piece.lead).any()))
        kept = [*range(self._splines.count), -1]
        self._forms.append(self._form(stretch.mended()[piece.lead - first :, kept]))

    def _form(self, columns: Array) -> Array:
        good, rate_hz = np.isfinite(columns[:, -1]), self._splines.rate_hz
        if good.size < rate_hz or good.mean() < _LEAST_GOOD_SHARE:
            return np.full((columns.shape[1],) * 2, np.nan)
        taper = scipy.signal.windows.tukey(good.size, _TAPERED_SHARE) * good
        spectra = np.fft.rfft(np.nan_to_num(columns - columns[good].mean(0)).T * taper)
        away_hz = np.abs(np.fft.rfftfreq(good.size, 1 / rate_hz) - self._band.center_hz)
        inside = spectra[:, away_hz <= self._band.half_width_hz]
        return 2 * (inside @ inside.conj().T).real / (good.size * (taper @ taper))

    def powers(self) -> Powers:
        count, whole = self._splines.count, self._evidence
        weights: Array = np.zeros(count)
        ringing, too_long = Ringing(), False
        if whole:
            gram, moments = whole.gram[:count, :count], whole.moments[:count]
            own = Evidence(gram, moments, whole.noise, whole.frames, whole.pulses)
            weights = own.fit(self._splines, sparing=whole.pulses < _FEWEST_PULSES).weights[:, 0]
            ringing = self._shapes.ringing(whole, np.flatnonzero(weights).max(initial=0) + 1)
            too_long = bool(own.fit(self._splines).weights[-1].any())
        forms = np.reshape(self._forms, (-1, count + 1, count + 1))
        removing = np.append(-weights, 1)
        powers = np.array([forms @ removing @ removing, forms[:, -1, -1]])
        db, raw_db = 10 * np.log10(np.where(powers > 0, powers, np.nan))
        pulses = round(whole.pulses) if whole else 0
        return Powers(db, raw_db, ringing, too_long, pulses, np.array(self._pulsed, bool))
