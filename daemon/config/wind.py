"""The `[structure.wind]` table."""

from typing import Literal

from pydantic import Field

from structwatch.daemon.config.table import Positive, Table


class WindConfig(Table):
    speed_m_s: Positive
    """The mean wind speed at `height_m`, in m/s. With an anemometer, a typical one."""
    height_m: Positive = 10.0
    """The height of that speed and of any anemometer, or of the sea's surface, in m."""
    roughness_m: Positive = 0.03
    """The roughness length of the terrain, in m: 0.03 if open, 0.25 if rough, 1 in a suburb."""
    floor_heights_m: list[Positive] = Field(min_length=1)
    """The height of each floor from the lowest, in m."""
    drag_areas_m2: list[float] = Field(min_length=1)
    """Each floor's exposed area times its drag coefficient, in m2; 0 if it is sheltered."""
    spectrum: Literal["kaimal", "davenport", "pierson-moskowitz", "table"] = "kaimal"
    """One of `kaimal`, `davenport`, `pierson-moskowitz` and `table`."""
    table: list[list[float]] | None = None
    """Pairs of a frequency in Hz and the one-sided density of the speed, in (m/s)2/Hz."""
    coherence_decay: Positive = 10.0
    """C in the coherence between two floors, `exp(-C f distance / speed)`."""
    shaping: Literal["ar", "first-order"] = "ar"
    """The shaping filter: `ar`, an autoregression, or `first-order`."""
    order: int = Field(default=8, ge=1, le=100)
    """The order of the autoregression."""
