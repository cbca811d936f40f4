"""Turns a buyer's image into a first frame."""

from pathlib import Path

from PIL import Image, ImageOps

from capstan_ltx.errors import RenderError

# Pillow knows many more, and hands some of them to outside programs.
FORMATS = ("JPEG", "PNG", "WEBP", "AVIF", "GIF", "BMP", "TIFF")


def read_first_frame(path: Path, width: int, height: int) -> Image.Image:
    """Upright, RGB, scaled to cover the frame and cropped around its centre."""
    # Opened outside the `try`: a file that the agent failed to deliver is not the buyer's fault.
    with path.open("rb") as file:
        try:
            upright = ImageOps.exif_transpose(Image.open(file, formats=FORMATS)).convert("RGB")
        except Image.DecompressionBombError as error:
            raise RenderError("input", "The image has too many pixels.") from error
        except (OSError, ValueError, SyntaxError, EOFError) as error:
            raise RenderError("input", "The image could not be decoded.") from error
    return ImageOps.fit(upright, (width, height), Image.Resampling.LANCZOS)
