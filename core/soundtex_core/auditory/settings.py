"""The auditory model's configuration, and the constants that no variant changes."""

from dataclasses import dataclass
from typing import Literal, get_args

from soundtex_core import plugins
from soundtex_core.fields import between, refuse

FRAME_RATE = 400  # of the envelopes; one of their samples is a "frame"
RMS = 0.01
ENVELOPE_FLOOR = 1e-8  # 120 dB under RMS: gives digital silence a defined envelope
STRONG_POWER = 1e-3  # a channel within 30 dB of the strongest counts in the SNR
EMPTY_POWER = 1e-8  # a channel 80 dB under the strongest holds only rounding noise
MAX_CHANNELS = 128

Class = Literal[
    "marginals",
    "env_corr",
    "mod_power",
    "mod_c1",
    "mod_c2",
    "histogram",
    "mod2_power",
    "rhythm",
    "fine_spectrum",
    "stereo",
    "residual",
]
CLASSES_OF_2011: tuple[Class, ...] = ("marginals", "env_corr", "mod_power", "mod_c1", "mod_c2")


@dataclass(frozen=True)
class Convention:
    """Every point on which the authors' MATLAB toolbox departs from their paper.

    The defaults are the paper's.
    """

    max_seconds: int | None = None  # of a recording; the rest is ignored
    mixes_channels: bool = True  # else only the first audio channel is measured
    exact: bool = False  # float64, every band at its full rate, and one FFT of the whole sound
    envelope_floor: float = ENVELOPE_FLOOR
    circular_downsampling: bool = True  # else the envelopes' low-pass sees zeros beyond the ends
    proportional_taper: bool = False  # ramps of 1 / (seconds + 1) of the sound, in place of 1 s
    env_var_exponent: float = 1.0  # `env_var` is (variance / squared mean) to this power
    weighted_normalisation: bool = True  # else correlations use unweighted means and deviations
    analytic_c2: bool = True  # else C2 uses the real part of the lower band
    min_env_var: float = 0.0  # under it, a channel is synthesized with the shape of noise


CONVENTIONS = {
    "paper": Convention(),
    "toolbox": Convention(
        max_seconds=7,
        mixes_channels=False,
        exact=True,
        envelope_floor=0.0,
        circular_downsampling=False,
        proportional_taper=True,
        env_var_exponent=0.5,
        weighted_normalisation=False,
        analytic_c2=False,
        min_env_var=0.02,
    ),
}


@dataclass(frozen=True)
class Settings:
    """The fields of the model, which docs/models.md explains.

    A field added later must default to what the model did before.
    """

    convention: Literal["paper", "toolbox"] = "paper"
    sample_rate: int = 20_000
    cochlear_bank: Literal["erb", "linear", "gammatone"] = "erb"
    cochlear_filters: int = 30
    overcomplete: int = 1
    minimum_phase: bool = False
    envelope: Literal["hilbert", "frame_rms"] = "hilbert"
    compression: float = 0.3
    taper: bool = True
    modulation_bank: Literal["constant_q", "linear", "kaiser", "kaiser_octave", "low_pass"] = (
        "constant_q"
    )
    low_pass_hz: float = 150.0
    classes: tuple[str, ...] = CLASSES_OF_2011
    correlation_offsets: tuple[int, ...] = (1, 2, 3, 5, 8, 11, 16, 21)
    histogram_bins: int = 128
    residual_order: int = 200
    noise_marginals: bool = False
    spiked_start: bool = False

    def __post_init__(self) -> None:
        between(self, "sample_rate", 20_000, 48_000)
        between(self, "cochlear_filters", 4, MAX_CHANNELS - 2)
        between(self, "overcomplete", 1, 8)
        between(self, "compression", 0.05, 1)
        between(self, "low_pass_hz", 1, 190)
        between(self, "correlation_offsets", 1, MAX_CHANNELS)
        between(self, "histogram_bins", 2, 512)
        between(self, "residual_order", 1, 2000)
        if self.modulation_bank in ("linear", "low_pass"):  # C2 needs bands an octave apart
            object.__setattr__(self, "classes", tuple(c for c in self.classes if c != "mod_c2"))
        object.__setattr__(self, "classes", tuple(sorted(set(self.classes))))
        self._check_combination()
        for name in self.added_classes:
            if name not in (added := plugins.installed(plugins.STATISTICS)):
                choices = ", ".join([*get_args(Class), *added])
                raise plugins.NotInstalledError(
                    f"the field classes cannot have {name!r}: choose from {choices}"
                )

    def _check_combination(self) -> None:
        has, gammatone = self.classes.__contains__, self.cochlear_bank == "gammatone"
        mono_rms = self.envelope == "frame_rms" and not has("stereo")
        as_in_2011 = set(self.classes) <= set(CLASSES_OF_2011) and self.envelope == "hilbert"
        for wrong, field, reason in [
            (self.sample_rate % FRAME_RATE, "sample_rate", f"must be a multiple of {FRAME_RATE}"),
            (self.channels > MAX_CHANNELS, "overcomplete", f"gives over {MAX_CHANNELS} channels"),
            (gammatone and self.overcomplete > 1, "overcomplete", "is not for gammatones"),
            (gammatone and self.minimum_phase, "minimum_phase", "is not for gammatones"),
            (not self.classes, "classes", "must have at least one"),
            (min(self.offsets) >= self.channels, "correlation_offsets", "pair no two channels"),
            (has("mod2_power") and self.modulation_bank != "kaiser", "classes", _NEEDS_KAISER),
            (has("residual") and not mono_rms, "classes", _NEEDS_FRAMES),
            (self.noise_marginals and not has("marginals"), "noise_marginals", "needs marginals"),
            (self.convention == "toolbox" and not as_in_2011, "convention", _NOT_IN_THE_TOOLBOX),
        ]:
            if wrong:
                refuse(field, reason)

    @property
    def added_classes(self) -> tuple[str, ...]:
        """The classes of statistics that come from plug-ins."""
        return tuple(name for name in self.classes if name not in get_args(Class))

    @property
    def is_tight_frame(self) -> bool:
        """Whether the cochlear filters' squares sum to one, from 0 Hz to the Nyquist frequency."""
        return self.cochlear_bank != "gammatone"

    @property
    def is_wideband(self) -> bool:
        """Whether it reaches past the paper's 10 kHz, and so past the range of many recordings."""
        return self.sample_rate > Settings.sample_rate

    @property
    def channels(self) -> int:
        """A bank that tiles has a low-pass and a high-pass beside its `cochlear_filters`."""
        return (self.cochlear_filters - 1) * self.overcomplete + 1 + 2 * self.is_tight_frame

    @property
    def offsets(self) -> tuple[int, ...]:
        return tuple(offset * self.overcomplete for offset in self.correlation_offsets)

    @property
    def frame(self) -> int:
        """Samples in a frame."""
        return self.sample_rate // FRAME_RATE

    @property
    def rules(self) -> Convention:
        """What the field `convention` stands for."""
        return CONVENTIONS[self.convention]


_NEEDS_KAISER = "has mod2_power, which needs modulation_bank = 'kaiser'"
_NEEDS_FRAMES = "has residual, which needs envelope = 'frame_rms' and no stereo"
_NOT_IN_THE_TOOLBOX = "'toolbox' has only Hilbert envelopes and the classes of 2011"
