"""The ETM+ bands and the sizes of their lines (DFCB-02, sections 2.3.1.2 and 2.3.4.2)."""

from __future__ import annotations

from dataclasses import dataclass

SCENE_SCANS = 375
SCENE_STEP = 335
# Band 8's segments each hold at most this many scans, and repeat a scene's worth from the one before.
SEGMENT_SCANS = 5034
IMAGE_MINOR_FRAMES = 6313
ODD_FILL, EVEN_FILL = 0, 255


@dataclass(frozen=True)
class Band:
    name: str
    number: int
    format: int
    detectors: int
    left_margin: int
    # The band's place in the nine letters of the MSCD's gain fields.
    gain_place: int

    @property
    def samples(self) -> int:
        return 6600 * self.detectors // 16

    @property
    def active_samples(self) -> int:
        return 3160 if self.number == 6 else IMAGE_MINOR_FRAMES * self.detectors // 16

    @property
    def suffixes(self) -> tuple[str, ...]:
        return ("B81", "B82", "B83") if self.number == 8 else (f"B{self.number}0",)


BANDS = {
    band.name: band
    for band in (
        Band("B1", 1, 1, 16, 40, 0),
        Band("B2", 2, 1, 16, 65, 1),
        Band("B3", 3, 1, 16, 90, 2),
        Band("B4", 4, 1, 16, 115, 3),
        Band("B5", 5, 1, 16, 186, 4),
        Band("B6L", 6, 1, 8, 110, 5),
        Band("B6H", 6, 2, 8, 110, 6),
        Band("B7", 7, 2, 16, 160, 7),
        Band("B8", 8, 2, 32, 30, 8),
    )
}


def bands_of(format_: int) -> list[Band]:
    return [band for band in BANDS.values() if band.format == format_]
