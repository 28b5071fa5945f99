"""The options that concern files and the machine, declared as the picture settings are."""

from dataclasses import dataclass

from unhaze.parameters import declare, declared


@dataclass(frozen=True)
class FileOptions:
    """How inputs are read and outputs written. An inbox's unhaze.toml may set these."""

    bands: tuple[int, ...] | None = declare(
        int,
        None,
        "Bands that hold red, green and blue (or one for grey), counted from 1.",
        low=1,
        counts=(3, 1),
        metavar="R,G,B",
    )
    nodata: float | None = declare(float, None, "Sample value of a collar that has no nodata tag.")
    compression: str | None = declare(
        str,
        None,
        "Compression of TIFF output; a lossless input stays lossless unless given.",
        choices=("none", "deflate", "lzw", "zstd", "jpeg"),
    )
    cog: bool = declare(bool, False, "Write TIFF output as a Cloud Optimized GeoTIFF.")
    quality: int | None = declare(
        int, None, "Quality of lossy output; matched to the input unless given.", low=1, high=100
    )
    transmission: bool = declare(bool, False, "Also write the transmission map beside the output.")
    depth: bool = declare(bool, False, "Also write the depth map beside the output.")


@dataclass(frozen=True)
class MachineOptions:
    """What a job may use and reach. Only whoever starts unhaze may set these."""

    strip_rows: int | None = declare(
        int, None, "Rows restored at a time. It does not change the result.", low=1
    )
    threads: int | None = declare(
        int, None, "Threads to use; every core unless given.", low=1, high=1024
    )


FILE_PARAMETERS = declared(FileOptions)
MACHINE_PARAMETERS = declared(MachineOptions)
