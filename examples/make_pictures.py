"""Draw hazy.jpg, and the README's before-and-after picture of it.

python examples/make_pictures.py
"""

from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

import unhaze
from unhaze.scenes import Scene, quantised

HERE = Path(__file__).parent

drawn = Image.fromarray(quantised(Scene(1920, 2880, seed=4, haze=0.5).hazy()))
drawn.reduce(3).save(HERE / "hazy.jpg", quality=92)

with Image.open(HERE / "hazy.jpg") as hazy:
    panels = {"before (a generated scene)": hazy.copy(), "after": unhaze.dehaze(hazy)}

sheet = Image.new("RGB", (1288, 360), "white")
pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(20)
for left, (label, panel) in zip((0, 648), panels.items(), strict=True):
    sheet.paste(panel.crop((0, 50, 960, 590)).resize((640, 360)), (left, 0))
    pen.text((left + 12, 10), label, "white", font, stroke_width=2, stroke_fill="black")
sheet.save(HERE.parent / "docs" / "before-after.jpg", quality=88)
