"""Reading the pictures that the service draws."""

import io
import re
from xml.etree import ElementTree

import numpy as np
from PIL import Image


def image(reply, format="PNG"):
    assert reply.status_code == 200, reply.text
    assert reply.headers["content-type"] == f"image/{format.lower()}"
    picture = Image.open(io.BytesIO(reply.content))
    assert picture.format == format
    return picture


def shows_data(picture):
    """Axes and text are grey, so colour is data."""
    pixels = np.asarray(picture.convert("RGB"), int)
    return (np.ptp(pixels, axis=2) > 60).sum() > 30


def texts(reply):
    """Every label of an SVG: matplotlib notes each in a comment beside its outline."""
    assert reply.status_code == 200, reply.text
    assert reply.headers["content-type"].startswith("image/svg+xml")
    assert ElementTree.fromstring(reply.content).tag.endswith("svg")
    return [text.strip() for text in re.findall(r"<!-- (.*?) -->", reply.text)]
